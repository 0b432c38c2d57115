"""Weights, clusters and site covariates: the target's average effect with the argument, and without."""

from pathlib import Path
from typing import Any

from simulations.runner import Record, markdown, run_jobs
from simulations.sweep import draw

_PLAIN: dict[str, Any] = {"sampled_by": "nothing", "wards": "none", "explained": None, "epsilon": None, "arms": 1}
_PLAIN |= {"new_site": False, "competing": 0.0, "late": 0.0, "donors": 8, "donor_rows": 400, "target_rows": 400}
_PLAIN |= {"kind": "number", "risk": 0.15, "covariates": 2, "treated": 0.5, "confounding": 0.0, "spread": 0.1}
_WARDS = {"wards": "randomised", "ward_rows": 30, "ward_spread": 0.7}
_SITES = {"donors": 16, "spread": 0.6, "covariates": 0, "target_rows": 50}
CASES: dict[str, dict[str, Any]] = {
    "weights: the sicker were sought": {"sampled_by": "sickness", "kind": "yes-no", "prognosis": 1.0},
    "weights: a case-control sample": {"sampled_by": "outcome", "kind": "yes-no"},
    "weights: a case-cohort sample of times": {"sampled_by": "outcome", "kind": "time"},
    "cluster: 13 wards a site, a number": _WARDS,
    "cluster: 6 wards a site, yes/no": _WARDS | {"kind": "yes-no", "ward_rows": 70},
    "site covariate explains 90%: a target of 50 rows": _SITES | {"explained": 0.9},
    "site covariate explains 90%: a new site": _SITES | {"explained": 0.9, "new_site": True},
    "site covariate explains nothing: a target of 50 rows": _SITES | {"explained": 0.0},
}
_PATIENTS = 400
_NETWORKS_PER_SEED = 2


def score(case: str, seed: int) -> Record:
    """Errors and widths are in units of the target's own standard error."""
    trial, found = draw(seed, **(_PLAIN | CASES[case])), Record()
    own = trial.frame[trial.frame.site == "target"]
    step = max(1, len(trial.own.linear) // _PATIENTS)
    unweighted: Record = {"weights": None, "cluster": None, "site_covariates": []}
    for name, changes in (("with", {}), ("without", unweighted)):
        model = trial.simulate(**changes).model
        # Without the weights, a user would average over the rows as they are.
        patients = trial.own.covariates[::step] if name == "with" else own[list(trial.own.covariates)]
        patients = patients.assign(site="target")
        truth, (low, high) = trial.effects(trial.own)[::step].mean(), model.ate_interval(patients)
        found[f"covered {name}"] = bool(low <= truth <= high)
        found[f"width {name}"] = float((high - low) / trial.standard_error())
        found[f"squared {name}"] = float((model.ate(patients) - truth) / trial.standard_error()) ** 2
    return found


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table."""
    jobs = [{"case": case, "seed": seed} for case in CASES for seed in range(_NETWORKS_PER_SEED * seeds)]
    means = run_jobs(score, jobs, folder / "sampling.jsonl", workers).groupby("case", sort=False).mean()
    rows = [
        {
            f"{len(jobs) // len(CASES)} networks each": case,
            "covered": f"{each['covered with']:.0%}",
            "covered without the argument": f"{each['covered without']:.0%}",
            "width ÷ that without": f"{each['width with'] / each['width without']:.2f}",
            "error ÷ that without": f"{(each['squared with'] / each['squared without']) ** 0.5:.2f}",
            "width ÷ error": f"{each['width with'] / each['squared with'] ** 0.5:.1f}",
        }
        for case, each in means.iterrows()
    ]
    return {"sampling": markdown(rows)}

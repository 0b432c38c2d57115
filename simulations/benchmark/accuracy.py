"""Error and coverage against a known truth, on the reference scenarios and on our own."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from scipy.stats import gmean

from simulations import reference
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import SCENARIOS, TARGET

NO_EFFECT_RUNS = 5  # times the seeds of the other scenarios


def score(scenario: str, seed: int) -> Record:
    """The error, coverage and width of the borrowed and the local model on one network."""
    network = SCENARIOS[scenario].draw(seed) if scenario in SCENARIOS else reference.draw(scenario, seed)
    result = network.simulate()
    record: Record = {}
    for name, model, key in (
        ("ours", result.model, "average_effect"),
        ("local", result.local_model, "local_average_effect"),
    ):
        (low, high), average = model.effect_interval(network.test), result.summary[key]
        record |= {
            name: network.error(model.effect(network.test)),
            f"{name}_cover": float(np.mean((low <= network.test_effect) & (network.test_effect <= high))),
            f"{name}_width": float(np.mean(high - low)),
            f"{name}_average_cover": average["low"] <= network.average_effect <= average["high"],
            f"{name}_average_width": average["high"] - average["low"],
        }
    groups, p_value = result.summary["effect_groups"], result.summary["linear_projection"]["p_value"]
    gain = result.summary["rule_values"]["treat_none"]["borrowed_minus_this"]
    return record | {
        "varies": p_value is not None and p_value < 0.05,
        "report_varies": result.summary["variation"]["evident"],
        "top_group": bool(groups) and not groups[-1]["low"] <= 0 <= groups[-1]["high"],
        "rule_gains": not gain["low"] <= 0 <= gain["high"],
    }


def causal_forest(scenario: str, seed: int) -> Record:
    """The error of EconML's default CausalForestDML on the target's rows, one-hot and with medians filled in."""
    network = SCENARIOS[scenario].draw(seed)
    own = network.frame[network.frame.site == TARGET]
    both = pd.get_dummies(pd.concat([own[list(network.test)], network.test]), dtype=float)
    X = both.fillna(both[: len(own)].median()).to_numpy()
    forest = CausalForestDML(discrete_treatment=True, random_state=0, n_jobs=1)
    with warnings.catch_warnings(action="ignore"):  # EconML's model search uses deprecated settings
        forest.fit(own.y.to_numpy(), own.z.to_numpy(), X=X[: len(own)])
    return {"forest": network.error(forest.effect(X[len(own) :]))}


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""

    def run(names: list[str], count: int, work: Callable[..., Record] = score) -> pd.DataFrame:
        jobs = [{"scenario": name, "seed": seed} for seed in range(count) for name in names]
        return run_jobs(work, jobs, folder / f"{work.__name__}.jsonl", workers)

    made: dict[str, str] = {}
    if reference.scenarios():
        runs = run(reference.scenarios(), min(seeds, 20)).merge(reference.peers(), on=["scenario", "seed"])
        against = {"ef": "authors' EF", "grf_local": "grf, target alone", "grf_pooled": "grf, pooled rows"}
        made |= {"reference-error": _errors(runs, against), "reference-coverage": _coverage(runs)}
    runs = run(list(SCENARIOS), seeds).merge(run(list(SCENARIOS), seeds, causal_forest))
    made |= {"own-error": _errors(runs, {"forest": "CausalForestDML"}), "own-coverage": _coverage(runs)}
    return made | {"no-effect": _false_claims(run(["no-effect"], NO_EFFECT_RUNS * seeds))}


def _errors(runs: pd.DataFrame, peers: dict[str, str]) -> str:
    against = {"local": "our local model"} | peers
    means = runs.groupby("scenario", sort=False)[["ours", *against]].mean()
    se = runs.groupby("scenario", sort=False).ours.sem()
    ratios = pd.DataFrame({f"÷ {title}": means.ours / means[key] for key, title in against.items()})
    rows = [
        {
            "scenario": name,
            "our error (se)": f"{means.ours[name]:.3g} ({se[name]:.1g})",
            **ratios.loc[name].map("{:.2f}".format),
        }
        for name in means.index
    ]
    for name, row in (("geometric mean", ratios.apply(gmean)), ("worst", ratios.max())):
        rows.append({"scenario": f"**{name}**", **row.map("**{:.2f}**".format)})
    return markdown(rows)


def _coverage(runs: pd.DataFrame) -> str:
    def row(name: str, own: pd.DataFrame) -> dict[str, str]:
        cells = {"scenario": name}
        for part, title in (("", "pointwise"), ("_average", "average")):
            cells[f"{title} coverage"] = " / ".join(
                f"{own[f'{who}{part}_cover'].mean():.0%}" for who in ("ours", "local")
            )
            cells[f"{title} width"] = " / ".join(f"{own[f'{who}{part}_width'].mean():.2f}" for who in ("ours", "local"))
        return cells

    by_scenario = [row(str(name), own) for name, own in runs.groupby("scenario", sort=False)]
    return markdown([*by_scenario, row(f"**all {len(runs)} runs**", runs)])


def _false_claims(runs: pd.DataFrame) -> str:
    claims = {
        "a patient's interval excludes 0": 1 - runs.ours_cover,
        "the average effect's interval excludes 0": 1 - runs.ours_average_cover,
        "the linear projection has p < 0.05": runs.varies,
        "the report says that the effect varies": runs.report_varies,
        "the highest group's interval excludes 0": runs.top_group,
        "the rule's value differs from treating none": runs.rule_gains,
    }
    return markdown(
        [{"false claim": name, f"share of {len(runs)} runs": f"{rate.mean():.1%}"} for name, rate in claims.items()]
    )

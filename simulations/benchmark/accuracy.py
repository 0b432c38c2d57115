"""Error and coverage against a known truth, on the reference scenarios of the paper's kind and on our own."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from simulations import reference
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import SCENARIOS, TARGET, Network
from simulations.scoring import worst_twentieth

_RECORDED_SEEDS = 20  # the peers in R and the first release ran on seeds 0 to 19
_MODELS = ("ours", "local")


def _draw(scenario: str, seed: int) -> Network:
    return SCENARIOS[scenario].draw(seed) if scenario in SCENARIOS else reference.draw(scenario, seed)


def score(scenario: str, seed: int) -> Record:
    """The error, pointwise coverage and width of the borrowed and the local model on one network."""
    network = _draw(scenario, seed)
    result = network.simulate()
    record: Record = {}
    for name, model in zip(_MODELS, (result.model, result.local_model), strict=True):
        found = network.score(model)
        record |= {name: found["error"], f"{name}_cover": found["coverage"], f"{name}_width": found["width"]}
    return record


def score_average(scenario: str, seed: int) -> Record:
    """The coverage and width of both intervals for the average effect. This needs the summary, which is slow."""
    network = _draw(scenario, seed)
    summary = network.simulate().summary
    record: Record = {}
    for name, average in zip(_MODELS, (summary["average_effect"], summary["local_average_effect"]), strict=True):
        low, high = average["low"], average["high"]
        record |= {f"{name}_cover": low <= network.average_effect <= high, f"{name}_width": high - low}
    return record


def causal_forest(scenario: str, seed: int) -> Record:
    """The error of EconML's default CausalForestDML on the target's rows, one-hot and with medians filled in."""
    from econml.dml import CausalForestDML

    network = SCENARIOS[scenario].draw(seed)
    rows = network.frame[network.frame.site == TARGET]
    both = pd.get_dummies(pd.concat([rows[list(network.test)], network.test]), dtype=float)
    X = both.fillna(both[: len(rows)].median()).to_numpy()
    forest = CausalForestDML(discrete_treatment=True, random_state=0, n_jobs=1)
    with warnings.catch_warnings(action="ignore"):  # EconML's model search uses deprecated settings
        forest.fit(rows.y.to_numpy(), rows.z.to_numpy(), X=X[: len(rows)])
    return {"forest": network.error(forest.effect(X[len(rows) :]))}


def tables(folder: Path, seeds: int, average_seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""
    paper_kind = _run(score, reference.scenarios(), min(seeds, _RECORDED_SEEDS), folder, workers)
    general = _run(score, SCENARIOS, seeds, folder, workers)
    in_r = {"ef": "authors' EF", "grf_local": "grf, target alone", "grf_pooled": "grf, pooled rows"}
    made = {}
    for name, runs, peers in (("reference", paper_kind.merge(reference.peers()), in_r), ("own", general, {})):
        same_rows = runs.seed.nunique() == _RECORDED_SEEDS
        first = "first release" if same_rows else f"first release (on {_RECORDED_SEEDS} seeds)"
        made[f"{name}-error"] = _errors(
            runs.assign(first_release=runs.scenario.map(reference.first_release())),
            {"first_release": first, "local": "our local model"} | peers,
        )
        made[f"{name}-coverage"] = markdown(
            [*_coverage(runs.groupby("scenario", sort=False)), *_overall(runs), _worst(runs)]
        )
    if average_seeds:
        averages = _run(score_average, [*reference.scenarios(), *SCENARIOS], average_seeds, folder, workers)
        made["average-coverage"] = markdown(_overall(averages))
    return made


def causal_forest_tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """The same for the slow comparison with CausalForestDML, on our own scenarios."""
    ours, forest = (_run(work, SCENARIOS, seeds, folder, workers) for work in (score, causal_forest))
    return {"causal-forest": _errors(ours.merge(forest), {"forest": "CausalForestDML"})}


def _run(work: Callable[..., Record], names: Iterable[str], seeds: int, folder: Path, workers: int) -> pd.DataFrame:
    jobs = [{"scenario": name, "seed": seed} for seed in range(seeds) for name in names]
    return run_jobs(work, jobs, folder / f"{work.__name__}.jsonl", workers)


def _errors(runs: pd.DataFrame, peers: dict[str, str]) -> str:
    means = runs.groupby("scenario", sort=False)[["ours", *peers]].mean()
    se = runs.groupby("scenario", sort=False).ours.sem()
    ratios = pd.DataFrame({f"÷ {title}": means.ours / means[key] for key, title in peers.items()})
    rows = [
        {
            "scenario": name,
            "our error (se)": f"{means.ours[name]:.3g} ({se[name]:.1g})",
            **ratios.loc[name].map("{:.2f}".format),
        }
        for name in means.index
    ]
    by_run = ratios.loc[runs.scenario].mul((runs.ours / runs.scenario.map(means.ours)).to_numpy(), axis=0)
    overall = {"geometric mean": ratios.apply(gmean), "worst": ratios.max()}
    for name, row in (overall | {"worst twentieth of runs": by_run.apply(worst_twentieth)}).items():
        rows.append({"scenario": f"**{name}**", **row.map("**{:.2f}**".format)})
    return markdown(rows)


def _overall(runs: pd.DataFrame) -> list[Record]:
    return _coverage([(f"**all {len(runs)} runs**", runs)])


def _worst(runs: pd.DataFrame) -> Record:
    worst = " / ".join(f"{-worst_twentieth(-runs[f'{model}_cover']):.0%}" for model in _MODELS)
    return {"scenario": "**worst twentieth of runs**", "coverage, borrowed / local": worst}


def _coverage(groups: Iterable[tuple[object, pd.DataFrame]]) -> list[Record]:
    return [
        {
            "scenario": name,
            "coverage, borrowed / local": " / ".join(f"{runs[f'{model}_cover'].mean():.0%}" for model in _MODELS),
            "width, borrowed / local": " / ".join(f"{runs[f'{model}_width'].mean():.2f}" for model in _MODELS),
        }
        for name, runs in groups
    ]

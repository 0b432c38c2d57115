"""Real experiments have no known truth. Each larger site in turn is the target, and its unseen rows judge it."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from simulations.reference import real
from simulations.runner import SHARED, Record, markdown, run_jobs
from simulations.scoring import worst_twentieth
from tedma_flwr import DataWarning, simulate

_PEERS = {
    "own_average": "the target's own average",
    "meta_constant": "meta-analysis, constant",
    "meta_modifiers": "meta-analysis, modifiers",
}


def columns_of(trial: str) -> dict[str, Any]:
    """The arguments of `simulate` that read an experiment's own file."""
    _, site, treatment, treated, _, outcome, covariates = real.OPEN[trial]
    return {"site": site, "treatment": treatment, "treated": treated, "outcome": outcome, "covariates": covariates}


@cache
def _rows(trial: str) -> pd.DataFrame:
    return real.open_trial(SHARED / "data", trial)


def score(trial: str, target: str, draw: int) -> Record:
    """Each method's loss on the rows that the target did not keep."""
    return real.losses(_rows(trial), target, draw)


def jobs(draws: int) -> list[Record]:
    """Every target of every experiment, so many times."""
    return [
        {"trial": trial, "target": target, "draw": draw}
        for draw in range(draws)
        for trial in real.OPEN
        for target in real.targets(_rows(trial))
    ]


def tables(folder: Path, draws: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""
    if not (SHARED / "data").exists():
        return {}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        path = SHARED / "data" / "pipeline_bad_tipper.csv"
        summary = simulate(path, target=18, propensity=0.5, **columns_of("bad-tipper")).summary
    site_18 = [
        {"estimate": key, "effect (95% interval)": "{estimate:+.2f} ({low:+.2f} to {high:+.2f})".format(**summary[key])}
        for key in ("average_effect", "local_average_effect", "doubly_robust_effect")
    ]
    return {"trials": _gaps(run_jobs(score, jobs(draws), folder / "real.jsonl", workers)), "site-18": markdown(site_18)}


def _gaps(runs: pd.DataFrame) -> str:
    """Our loss less each peer's, with standard errors from the scatter of the targets."""
    gaps = runs[list(_PEERS)].rsub(runs.ours, axis=0).rename(columns=lambda key: f"ours less {_PEERS[key]}")
    by_trial = gaps.groupby([runs.trial, runs.target], sort=False).mean().groupby("trial", sort=False)
    means, errors = by_trial.mean(), by_trial.sem()

    def cells(mean: "pd.Series[float]", error: "pd.Series[float]") -> dict[str, str]:
        return {title: f"{mean[title]:+.3f} ({error[title]:.3f})" for title in gaps.columns}

    rows: list[Record] = [
        {"experiment": name, "targets": count} | cells(means.iloc[at], errors.iloc[at])
        for at, (name, count) in enumerate(by_trial.size().items())
    ]
    rows.append({"experiment": "**mean**"} | cells(means.mean(), (errors**2).sum() ** 0.5 / len(errors)))
    worst = {title: f"{worst_twentieth(gaps[title]):+.3f}" for title in gaps.columns}
    return markdown([*rows, {"experiment": "**worst twentieth of runs**"} | worst])

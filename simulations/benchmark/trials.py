"""Real trials have no known truth. Each large site in turn keeps 100 rows, and its other rows judge by R-loss."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import sem
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer
from threadpoolctl import threadpool_limits

from simulations.meta_analysis import meta_analysis
from simulations.runner import SHARED, Record, markdown, run_jobs
from simulations.scenarios import Array
from tedma_flwr import DataWarning, simulate

KEPT = 100
TRIALS: dict[str, dict[str, Any]] = {
    "pipeline_bad_tipper": {
        "site": "datacollection",
        "treatment": "condition",
        "treated": 1,
        "outcome": "tipper_personjudg",
        "covariates": ["pltclideo", "gender", "yearbirth", "parented"],
    },
    "opt": {
        "site": "Clinic",
        "treatment": "Group",
        "treated": "T",
        "outcome": "V5.PD.avg",
        "covariates": ["Age", "BMI", "Black", "Use.Tob", "BL.PD.avg", "BL..BOP", "BL.CAL.avg"],
    },
    "ist": {
        "site": "COUNTRY",
        "treatment": "RXASP",
        "treated": "Y",
        "outcome": "dead_or_dependent",
        "covariates": ["AGE", "SEX", "RSBP", "RDELAY", "RCONSC", "RATRIAL", "STYPE"],
    },
}
_LEAST_ROWS = {"pipeline_bad_tipper": 200, "opt": 125, "ist": 500}  # of a large site, with an outcome
_PEERS = {
    "local": "local model",
    "average": "plain average",
    "meta_constant": "meta-analysis, constant",
    "meta_modifiers": "meta-analysis, modifiers",
}


@cache
def _rows(trial: str) -> pd.DataFrame:
    columns = TRIALS[trial]
    return pd.read_csv(SHARED / "data" / f"{trial}.csv").dropna(subset=[columns["outcome"], columns["treatment"]])


def score(trial: str, target: str, draw: int) -> Record:
    """Each method's R-loss on the rows that the target did not keep, less that of no effect at all."""
    frame, columns = _rows(trial), TRIALS[trial]
    target_rows = frame[frame[columns["site"]].astype(str) == target]
    judged = target_rows.drop(target_rows.sample(KEPT, random_state=draw).index)
    kept = frame.drop(judged.index)
    result = simulate(kept, target=target, propensity=0.5, random_state=draw, **columns)

    # The judge is plain scikit-learn, and sees the judged rows alone.
    features = pd.get_dummies(judged[columns["covariates"]], dtype=float)
    features = features.loc[:, features.notna().sum() > 5]
    judge = make_pipeline(SimpleImputer(), QuantileTransformer(n_quantiles=15), RidgeCV(np.geomspace(0.01, 1000, 11)))
    outcome = judged[columns["outcome"]].to_numpy()
    residual = outcome - cross_val_predict(judge, features, outcome, cv=KFold(5, shuffle=True, random_state=0))
    treatment_residual = (judged[columns["treatment"]] == columns["treated"]).to_numpy() - 0.5
    estimates = {
        "local": result.local_model.effect(judged),
        "average": result.model.site_effects(judged).mean(axis=1).to_numpy(),
        "meta_constant": _meta_analysis(trial, kept, judged, target, modifiers=False),
        "meta_modifiers": _meta_analysis(trial, kept, judged, target, modifiers=True),
        "ours": result.model.effect(judged),
    }
    # Times 4, so that differences are in the units of the effect's mean squared error.
    return {
        name: float(4 * np.mean((residual - treatment_residual * effect) ** 2 - residual**2))
        for name, effect in estimates.items()
    }


def _meta_analysis(trial: str, kept: pd.DataFrame, judged: pd.DataFrame, target: str, modifiers: bool) -> Array:
    columns = TRIALS[trial]
    frame = kept[columns["covariates"]].assign(
        site=kept[columns["site"]].astype(str),
        z=kept[columns["treatment"]] == columns["treated"],
        y=kept[columns["outcome"]],
    )
    outcome, patients = "yes-no" if trial == "ist" else "number", judged[columns["covariates"]].copy()
    for name in patients.select_dtypes("number"):  # an analyst would not let a birth year of 22 into a regression
        low, high = frame[name].quantile([0.02, 0.98])
        frame[name], patients[name] = frame[name].clip(low, high), patients[name].clip(low, high)
    with threadpool_limits(1):  # many small regressions, which threads only slow down
        return meta_analysis(frame, patients, outcome, modifiers=modifiers, target=target, partial_fits=True)


def tables(folder: Path, draws: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""
    if not (SHARED / "data").exists():
        return {}
    jobs = [
        {"trial": trial, "target": str(site), "draw": draw}
        for draw in range(draws)
        for trial, columns in TRIALS.items()
        for site, rows in _rows(trial).groupby(columns["site"]).size().items()
        if rows >= _LEAST_ROWS[trial]
    ]
    runs, rows = run_jobs(score, jobs, folder / "trials.jsonl", workers), []
    for trial, trial_runs in runs.groupby("trial", sort=False):
        sites = trial_runs.groupby("target")[["ours", *_PEERS]].mean()
        row: Record = {"trial": trial, "targets": len(sites), "ours": f"{sites.ours.mean():+.4f}"}
        for key, title in _PEERS.items():
            gap = (sites.ours - sites[key]).to_numpy()
            row[f"ours less {title} (se)"] = f"{gap.mean():+.4f} ({sem(gap):.4f})"
        rows.append(row)
    columns = TRIALS["pipeline_bad_tipper"]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        summary = simulate(_rows("pipeline_bad_tipper"), target=18, propensity=0.5, **columns).summary
    site_18 = [
        {"estimate": key, "effect (95% interval)": "{estimate:+.2f} ({low:+.2f} to {high:+.2f})".format(**summary[key])}
        for key in ("average_effect", "local_average_effect", "doubly_robust_effect")
    ]
    return {"trials": markdown(rows), "site-18": markdown(site_18)}

"""How many outcomes someone who holds a model, and all covariates and arms, can read off one leaf or coefficient.

The site has an outlier, a category of one, and a ward in which every treated patient and no other has the event.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeRegressor

from simulations.benchmark.leak import COVARIATES, LEARNERS, SIZES, population, sent_arrays, site_model
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array

CONTROL = "no policy: least squares and a plain tree"
READABLE = 0.8  # the share of an outcome's variance that one number must explain
_NAMES = [*COVARIATES, "ward"]


def planted_site(rows: int, seed: int) -> pd.DataFrame:
    """The same covariates and arms for every seed, with new outcomes. Row 0 is the outlier, and row 1 the category."""
    frame, rng = population(rows, 0), np.random.default_rng(seed)
    ward = np.where(frame.x2 > 0.5, "b", "a").astype(object)
    ward[1] = "single"
    y = frame.x1 + frame.z * (1 + 2 * (frame.x3 > 0)) + rng.normal(size=rows)
    y[0], y[1] = rng.uniform(10, 200), rng.uniform(-8, 8)
    event = np.where(ward == "b", frame.z, rng.random(rows) < 0.05 + 0.4 * frame.z * (frame.x3 > 0))
    return frame.assign(ward=ward, y=y, event=event)


def leaves_of(arrays: Record, frame: pd.DataFrame) -> NDArray[np.int64]:
    """Trees by rows: the node in which each row ends."""
    # Encoded as the package does: covariates by name, and each category's levels with a last column for missing.
    X = np.column_stack(
        [frame.ward == "a", frame.ward == "b", frame.ward == "single", frame.ward.isna(), frame[COVARIATES]]
    )
    column, threshold, left = (arrays[f"trees.{name}"] for name in ("column", "threshold", "left"))
    nodes = np.repeat(arrays["trees.roots"][:, None], len(X), axis=1)
    while (inner := column[nodes] >= 0).any():
        nodes = np.where(inner, left[nodes] + (X[np.arange(len(X)), column[nodes]] > threshold[nodes]), nodes)
    return np.asarray(nodes)


def implied_outcomes(frame: pd.DataFrame, group: Array, value: float) -> set[int]:
    """The rows of a group whose events are the same, and right, in every table that gives this difference."""
    arms = [frame[(group > 0) & (frame.z == arm)] for arm in (1, 0)]
    if min(map(len, arms)) == 0:
        return set()
    risks = np.meshgrid(*(np.linspace(0, 1, len(arm) + 1) for arm in arms))
    fits, implied = np.abs(risks[0] - risks[1] - value) < 1e-4, set()
    for arm, risk in zip(arms, risks, strict=True):
        if set(risk[fits]) in ({0.0}, {1.0}) and np.all(arm.event == risk[fits][0]):
            implied |= set(arm.index)
    return implied


def numbers(learner: str, rows: int, seed: int) -> Record:
    """One draw: each stored number by name, the leaf values at each row, and the count of implied events."""
    frame = planted_site(rows, seed)
    if learner == CONTROL:
        return _without_policy(frame)
    arrays = sent_arrays(site_model(frame, learner, _NAMES))
    ramps = zip(*(arrays[f"terms.{name}"] for name in ("column", "low", "high", "slope")), strict=True)
    single = {f"{column} {low} {high}": float(slope) for column, low, high, slope in ramps}
    single |= {"constant": float(arrays["terms.constant"]), "error": float(np.sqrt(arrays["variance"]))}
    leaves = arrays["trees.value"][leaves_of(arrays, frame)]

    arrays = sent_arrays(site_model(frame.assign(y=frame.event), learner, _NAMES))
    constant = float(arrays["terms.constant"])
    groups = [(np.ones(rows), constant)]
    groups += [(own == leaf, arrays["trees.value"][leaf]) for own in leaves_of(arrays, frame) for leaf in set(own)]
    levels = zip(arrays["terms.column"], arrays["terms.slope"], strict=True)
    groups += [(np.asarray(frame.ward == "ab"[int(column)]), slope) for column, slope in levels if column < 2]
    implied = [implied_outcomes(frame, group, value + plus) for group, value in groups for plus in (0, constant)]
    return {"single": single, "leaves": leaves.tolist(), "implied": len(set().union(*implied))}


def _without_policy(frame: pd.DataFrame) -> Record:
    X = pd.get_dummies(frame[_NAMES], dtype=float).to_numpy()
    scores = (4 * frame.z - 2) * frame.y
    single = dict(enumerate(np.linalg.lstsq(X, scores)[0].tolist()))
    leaves = DecisionTreeRegressor(max_depth=4, random_state=0).fit(X, scores).predict(X)
    ward = frame[frame.ward == "b"].groupby("z").event.mean()
    implied = implied_outcomes(frame, np.asarray(frame.ward == "b"), ward[1] - ward[0])
    return {"single": single, "leaves": [leaves.tolist()], "implied": len(implied)}


def explained(runs: pd.DataFrame, rows: int) -> Array:
    """For each patient, the largest share of its outcome's variance over the draws that one number explains."""
    outcomes = np.array([planted_site(rows, seed).y for seed in runs.seed])
    single = pd.DataFrame(runs.single.tolist()).fillna(0.0).to_numpy()
    leaves = np.zeros((max(map(len, runs.leaves)), len(runs), rows))
    for draw, own in enumerate(runs.leaves):
        leaves[: len(own), draw] = np.reshape(own, (-1, rows))
    stored = np.concatenate([np.repeat(single.T[:, :, None], rows, axis=2), leaves])
    stored, outcomes = stored - stored.mean(axis=1, keepdims=True), outcomes - outcomes.mean(axis=0)
    sizes = (stored**2).sum(axis=1) * (outcomes**2).sum(axis=0)
    return np.asarray(((stored * outcomes).sum(axis=1) ** 2 / np.where(sizes > 1e-20, sizes, np.inf)).max(axis=0))


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    table = []
    for learner in (*LEARNERS, CONTROL):
        for rows in SIZES:
            jobs = [{"learner": learner, "rows": rows, "seed": seed} for seed in range(3 * seeds)]
            runs = run_jobs(numbers, jobs, folder / "reading.jsonl", workers)
            shares = explained(runs, rows)
            table.append(
                {
                    "model": learner,
                    "rows": rows,
                    "outcomes read": int(np.sum(shares >= READABLE)),
                    "explained: outlier / category of one / most": " / ".join(
                        f"{share:.0%}" for share in (shares[0], shares[1], shares.max())
                    ),
                    "yes/no outcomes implied, most in a draw": runs.implied.max(),
                }
            )
    return {"reading": markdown(table)}

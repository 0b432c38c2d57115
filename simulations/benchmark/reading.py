"""How many outcomes someone who holds a payload, and all covariates and arms, can read off any one of its numbers.

The site has an outlier, a category of one, and a ward in which every treated patient and no other has the event.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeRegressor

from simulations.benchmark.leak import LEARNERS, numbers_in
from simulations.lone_donor import LoneDonor, study_for
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array, Scenario
from tedma_flwr import Study
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.portable.model import PortableModel
from tedma_flwr.portable.trees import Trees

CONTROL = "no policy: least squares and a plain tree"
READABLE = 0.8  # the share of an outcome's variance that one number must explain
SIZES = (100, 500)
_NAMES = ["x1", "x2", "x3", "x4", "x5", "ward"]


def planted_site(rows: int, seed: int) -> pd.DataFrame:
    """The same covariates and arms for every seed, with new outcomes. Row 0 is the outlier, and row 1 the category."""
    frame, rng = Scenario(sizes=(rows,)).draw(0).frame, np.random.default_rng(seed)
    ward = np.where(frame.x2 > 0.5, "b", "a").astype(object)
    ward[1] = "single"
    y = frame.x1 + frame.z * (1 + 2 * (frame.x3 > 0)) + rng.normal(size=rows)
    y[0], y[1] = rng.uniform(10, 200), rng.uniform(-8, 8)
    event = np.where(ward == "b", frame.z, rng.random(rows) < 0.05 + 0.4 * frame.z * (frame.x3 > 0))
    return frame.assign(ward=ward, y=y, event=event)


@cache
def _study(outcome: str, version: int) -> Study:
    frame = planted_site(1000, seed=10**6)[2:]
    return study_for(
        frame[[*_NAMES, "z"]].assign(y=frame[outcome], ward=frame.ward.mask(frame.x4 > 1, "single")), version
    )


def sent(frame: pd.DataFrame, outcome: str, learner: str, version: int) -> tuple[Evidence | PortableModel, Array]:
    """What the site's payload holds on that outcome, and its encoded rows."""
    donor = LoneDonor.of(frame[[*_NAMES, "z"]].assign(y=frame[outcome]), _study(outcome, version), learner=learner)
    content = donor.content()
    if not isinstance(content, Evidence | PortableModel):
        raise ValueError(f"The planted site sends no model: {content}")
    return content, donor.rows.X


def leaves_of(trees: Trees, X: Array) -> NDArray[np.int64]:
    """Trees by rows: the node in which each row ends."""
    nodes = np.repeat(trees.roots[:, None], len(X), axis=1)
    while (inner := trees.column[nodes] >= 0).any():
        goes_right = X[np.arange(len(X)), trees.column[nodes]] > trees.threshold[nodes]
        nodes = np.where(inner, trees.left[nodes] + goes_right, nodes)
    return np.asarray(nodes)


def implied_outcomes(frame: pd.DataFrame, group: Array, value: float) -> set[int]:
    """The rows of a group whose events are the same, and right, in every table that gives this difference.

    The true table must be among those. Otherwise a noisy value has only hit on another by chance.
    """
    arms = [frame[(group > 0) & (frame.z == arm)] for arm in (1, 0)]
    if min(map(len, arms)) == 0 or abs(arms[0].event.mean() - arms[1].event.mean() - value) >= 1e-4:
        return set()
    risks = np.meshgrid(*(np.linspace(0, 1, len(arm) + 1) for arm in arms))
    fits, implied = np.abs(risks[0] - risks[1] - value) < 1e-4, set()
    for arm, risk in zip(arms, risks, strict=True):
        if set(risk[fits]) in ({0.0}, {1.0}) and np.all(arm.event == risk[fits][0]):
            implied |= set(arm.index)
    return implied


def numbers(learner: str, version: int, rows: int, seed: int) -> Record:
    """One draw: each number sent by name, the leaf values at each row, and the count of implied events."""
    frame = planted_site(rows, seed)
    if learner == CONTROL:
        return _without_policy(frame)
    content, X = sent(frame, "y", learner, version)
    trees = content.function.trees
    return {
        "single": numbers_in(content) | {"error": content.variance**0.5},
        "leaves": trees.value[leaves_of(trees, X)].tolist(),
        "implied": len(_implied_by(*sent(frame, "event", learner, version), frame)),
    }


def _implied_by(content: Evidence | PortableModel, X: Array, frame: pd.DataFrame) -> set[int]:
    """By the average, a leaf or a ward's coefficient, each read as that group's difference in risk."""
    terms, trees = content.function.terms, content.function.trees
    groups = [(np.ones(len(X)), terms.constant)]
    groups += [(nodes == leaf, trees.value[leaf]) for nodes in leaves_of(trees, X) for leaf in set(nodes)]
    levels = zip(terms.ramps.column, terms.slope, strict=True)
    groups += [(X[:, column], slope) for column, slope in levels if column < 2]  # "ward" is encoded first
    # Beside scores, a function is a difference over the outcome's variance, which the attacker is taken to know.
    has_scores = isinstance(content, Evidence) and content.scores is not None
    unit = float(np.var(frame.event)) if has_scores else 1.0
    readings = [(group, unit * (value + plus)) for group, value in groups for plus in (0, terms.constant)]
    return set().union(*(implied_outcomes(frame, group, value) for group, value in readings))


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
    for draw, values in enumerate(runs.leaves):
        leaves[: len(values), draw] = np.reshape(values, (-1, rows))
    stored = np.concatenate([np.repeat(single.T[:, :, None], rows, axis=2), leaves])
    stored, outcomes = stored - stored.mean(axis=1, keepdims=True), outcomes - outcomes.mean(axis=0)
    sizes = (stored**2).sum(axis=1) * (outcomes**2).sum(axis=0)
    return np.asarray(((stored * outcomes).sum(axis=1) ** 2 / np.where(sizes > 1e-20, sizes, np.inf)).max(axis=0))


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    table = []
    for learner, version in [*((learner, version) for version in (3, 1) for learner in LEARNERS), (CONTROL, 3)]:
        for rows in SIZES:
            jobs = [{"learner": learner, "version": version, "rows": rows, "seed": seed} for seed in range(3 * seeds)]
            runs = run_jobs(numbers, jobs, folder / "reading.jsonl", workers)
            shares = explained(runs, rows)
            table.append(
                {
                    "model": learner if learner == CONTROL else f"{learner}, format {version}",
                    "rows": rows,
                    "outcomes read": int(np.sum(shares >= READABLE)),
                    "explained: outlier / category of one / most": " / ".join(
                        f"{share:.0%}" for share in (shares[0], shares[1], shares.max())
                    ),
                    "yes/no outcomes implied, most in a draw": runs.implied.max(),
                }
            )
    return {"reading": markdown(table)}

"""What a decrypted model gives away: who was among its rows, and any single outcome.

The attacker is as strong as we can make one: it knows the population, the true baseline and effect, and the seed.
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import safetensors.numpy
from econml.dml import CausalForestDML
from sklearn.metrics import roc_auc_score, roc_curve

from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import TARGET, Array, Scenario
from tedma_flwr import EffectModel, simulate

LEARNERS = ("auto", "causal-tree", "causal-forest")
CONTROL = "pickled CausalForestDML"
SIZES = (100, 500)
COVARIATES = [f"x{number}" for number in range(1, 6)]
_FEWER = {"causal-tree": 2, "causal-forest": 2, CONTROL: 20}  # models than of the default, for want of time
_CANDIDATE_SEED = 10**6


def population(rows: int, seed: int) -> pd.DataFrame:
    """Rows of the target in the benchmark's basic scenario."""
    return Scenario(sizes=(rows,)).draw(seed).frame


def site_model(frame: pd.DataFrame, learner: str, covariates: list[str]) -> EffectModel:
    """The model that a site with these rows sends: a donor's model is its local model."""
    columns: Record = {"site": "site", "target": TARGET, "treatment": "z", "outcome": "y"}
    return simulate(frame, **columns, covariates=covariates, propensity=0.5, learner=learner).local_model


def pickled_forest(frame: pd.DataFrame, covariates: list[str]) -> tuple[Any, bytes]:
    """EconML's default forest, and its pickle."""
    forest = CausalForestDML(discrete_treatment=True, n_jobs=1, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        forest.fit(frame.y.to_numpy(), frame.z.to_numpy(), X=frame[covariates].to_numpy())
    return forest, cloudpickle.dumps(forest)


def saved(model: EffectModel) -> bytes:
    """The model's file."""
    with TemporaryDirectory() as folder:
        model.save(Path(folder, "model"))
        return Path(folder, "model").read_bytes()


def sent_arrays(model: EffectModel) -> dict[str, Any]:
    """The arrays of the site's own portable model, read from its file as docs/formats.md describes it."""
    content = saved(model)[len("TEDMA-MODEL") + 1 + 32 :]
    arrays = safetensors.numpy.load(content[4 + int.from_bytes(content[:4], "big") :])
    return {name.removeprefix("site0."): array for name, array in arrays.items() if name.startswith("site0.")}


def holds(content: bytes, outcomes: pd.Series) -> list[bool]:
    """Which outcomes stand in the bytes verbatim."""
    return [np.float64(outcome).tobytes() in content for outcome in outcomes]


def membership(learner: str, rows: int, seed: int) -> Record:
    """One model. Half of a fixed set of candidates are among its rows, and the other rows are new."""
    candidates = population(rows // 2, _CANDIDATE_SEED)
    member = np.random.default_rng([seed, rows]).permutation(len(candidates)) < len(candidates) // 2
    frame = pd.concat([candidates[member], population(rows - member.sum(), seed)])
    if learner == CONTROL:
        forest, content = pickled_forest(frame, COVARIATES)
        effects = forest.effect(candidates[COVARIATES].to_numpy())
    else:
        model = site_model(frame, learner, COVARIATES)
        effects, content = model.effect(candidates), saved(model)
    return {"member": member.tolist(), "effects": effects.tolist(), "found": holds(content, candidates.y)}


def loss_scores(candidates: pd.DataFrame, effects: Array) -> Array:
    """Models by candidates: how much lower the row's R-loss is under the model than under the true effect."""
    X, arm, truth = candidates[COVARIATES].to_numpy(), candidates.z.to_numpy() - 0.5, Scenario()
    residual = candidates.y.to_numpy() - truth.baseline(X, 0)
    return np.asarray((residual - arm * truth.effect(X, 0)) ** 2 - (residual - arm * effects) ** 2)


def shadow_scores(effects: Array, member: Array) -> Array:
    """Models by candidates: the log likelihood ratio of the model's effect there, with all other models as shadows."""

    def mean_of_others(group: Array) -> Array:
        return np.asarray(((effects * group).sum(axis=0) - effects * group) / (group.sum(axis=0) - group))

    inside, outside = mean_of_others(member), mean_of_others(1 - member)
    return np.asarray((inside - outside) * (effects - (inside + outside) / 2) / effects.var(axis=0))


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table of each test's AUC and true-positive rate at 1% false positives."""
    table = []
    for learner in (*LEARNERS, CONTROL):
        for rows in SIZES:
            count = max(20 * seeds // _FEWER.get(learner, 1), 8)
            jobs = [{"learner": learner, "rows": rows, "seed": seed} for seed in range(count)]
            runs = run_jobs(membership, jobs, folder / "membership.jsonl", workers)
            member, effects, found = (np.array(runs[key].tolist(), float) for key in ("member", "effects", "found"))
            tests = {
                "loss": loss_scores(population(rows // 2, _CANDIDATE_SEED), effects),
                "shadow models": shadow_scores(effects, member),
                "search of the bytes": found,
            }
            cells: Record = {"model": learner, "rows": rows, "models": count}
            for name, scores in tests.items():
                false, true, _ = roc_curve(member.ravel(), scores.ravel())
                auc = roc_auc_score(member.ravel(), scores.ravel())
                cells[name] = f"{auc:.3f} / {np.interp(0.01, false, true):.1%}"
            table.append(cells)
    return {"membership": markdown(table)}

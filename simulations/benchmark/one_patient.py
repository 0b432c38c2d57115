"""Attacks on one chosen patient: by who writes the study around them, and by who knows all the other rows."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from simulations.benchmark.awkward import Setting, moves, same_noise, sent
from simulations.benchmark.leak import numbers_in
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array
from tedma_flwr import DataWarning

_AROUND_A_PATIENT = ("close_knots", "wide_range", "near_copies", "rare_level", "lone_period")
WRITTEN = {
    "a number, 200 rows: close knots": Setting(tricks=("close_knots",)),
    "a number, 200 rows: a wide range": Setting(tricks=("wide_range",)),
    "a number, 200 rows: all tricks": Setting(tricks=_AROUND_A_PATIENT),
    "yes/no, 300 rows, 15% treated: all tricks": Setting("yes-no", 300, _AROUND_A_PATIENT, treated=0.15, level=-2),
    "a time, 300 rows: all tricks": Setting("time", 300, _AROUND_A_PATIENT, level=-2),
}
KNOWN = {
    "100 rows": Setting("yes-no", 100),
    "400 rows": Setting("yes-no", 400),
    "2,000 rows": Setting("yes-no", 2000),
    "400 rows, causal-tree": Setting("yes-no", 400, learner="causal-tree"),
}
_FOLDS, _KEYS = 5, 12


def with_and_without(case: str, seed: int) -> Record:
    """The numbers of a site that has the patient, and of the same site if it had not. The study is the same for all."""
    setting = WRITTEN[case]
    patient, study = setting.site(0)
    rows = setting.site(seed + 1)[0]
    rows.iloc[0] = patient.iloc[0]
    pair = (sent(setting, some, study, 1.0)[0] for some in (rows, rows[1:]))
    return dict(zip(("with", "without"), (numbers_in(part) if part else {} for part in pair), strict=True))


def _columns(first: list[Record], second: list[Record]) -> tuple[Array, Array]:
    """Each number, and whether it was sent at all, as two tables with the same columns."""
    numbers = pd.DataFrame([*first, *second])
    known = np.column_stack([numbers.fillna(numbers.mean()), numbers.isna()]).astype(float)
    known = known[:, np.ptp(known, axis=0) > 1e-9]
    return known[: len(first)], known[len(first) :]


def told_apart(first: Array, second: Array, folds: int) -> tuple[Array, Array]:
    """For pairs of payloads, how much each looks like a first one, by a linear rule learnt on the other pairs."""
    fold, looks = np.arange(len(first)) % folds, np.zeros((2, len(first)))
    for out in range(folds):
        one, other = first[fold != out], second[fold != out]
        shift, error = np.mean(one - other, axis=0), np.var(one - other, axis=0) / len(one)
        weight = shift * (shift**2 > 4 * error) / (one.var(axis=0) + other.var(axis=0) + 1e-3 * shift**2 + 1e-30)
        middle = np.mean(one + other, axis=0) / 2
        looks[:, fold == out] = [(each[fold == out] - middle) @ weight for each in (first, second)]
    return looks[0], looks[1]


def membership(runs: pd.DataFrame) -> float:
    """The AUC for that patient."""
    inside, outside = told_apart(*_columns(runs["with"].tolist(), runs["without"].tolist()), _FOLDS)
    return float(roc_auc_score(np.arange(2 * len(runs)) < len(runs), np.append(inside, outside)))


def last_outcome(case: str, seed: int) -> Record:
    """How often the outcome is guessed by someone who runs the donor's code on both tables, with noise of their own."""
    setting, payloads = KNOWN[case], list[list[Record]]()
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        rows, study = setting.site(seed)
    for draw in range(_KEYS):
        with same_noise(draw):
            pair = [sent(setting, rows, study, outcome)[0] for outcome in (1.0, 0.0)]
        payloads.append([numbers_in(part) if part else {} for part in pair])
    event, none = told_apart(*_columns([pair[0] for pair in payloads], [pair[1] for pair in payloads]), _KEYS)
    return {"right": float(np.mean(1 + np.sign(np.append(event, -none))) / 2)}


def largest_move(seed: int) -> Record:
    """In one setting that is drawn at random."""
    setting = (Setting.drawn, Setting.drawn, Setting.of_a_registry, Setting.of_a_sample)[seed // 12 % 4](seed)
    return {"has_scores": setting.has_scores, "move": max(moves(setting, seed).values(), default=np.nan)}


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""
    drawn = run_jobs(largest_move, [{"seed": seed} for seed in range(10 * seeds)], folder / "moves.jsonl", workers)
    moved = [
        {"payload": title, "settings": len(found)}
        | {name: f"{found.quantile(share):.2f}" for name, share in (("median", 0.5), ("9 in 10", 0.9), ("largest", 1))}
        for title, has_scores in (("the default learner", True), ("other learners, and format 1", False))
        for found in [drawn.move[drawn.has_scores == has_scores].dropna()]
    ]
    written, known = [], []
    for case in WRITTEN:
        jobs = [{"case": case, "seed": seed} for seed in range(8 * seeds)]
        auc = membership(run_jobs(with_and_without, jobs, folder / "written.jsonl", workers))
        written.append({"site and study": case, "AUC": f"{auc:.2f}"})
    for case in KNOWN:
        jobs = [{"case": case, "seed": seed} for seed in range(seeds // 2)]
        right = run_jobs(last_outcome, jobs, folder / "known.jsonl", workers).right
        known.append({"site": case, "guessed right": f"{right.mean():.0%}", "worst table": f"{right.max():.0%}"})
    return {"moves": markdown(moved), "written": markdown(written), "known": markdown(known)}

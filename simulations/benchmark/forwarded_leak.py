"""What a summary and a study tell about who was a patient.

The attacker holds a patient's covariates, arm and outcome, and asks whether the curves lean that patient's way. The
area under the ROC curve (AUC) compares a site's patients with as many like them. An AUC of 0.5 tells nothing.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array
from tedma_flwr import DataWarning, draft_study, simulate

NAMES = [f"x{number}" for number in range(20)]


@dataclass(frozen=True)
class Case:
    """A target of so many `rows`, with donors of 200. `risk` is the share with the event, or None for a number.

    `design` names one more argument of `simulate`, which is also the name of its column.
    """

    rows: int
    risk: float | None = None
    is_timed: bool = False
    arms: int = 1
    design: str = ""


CASES = {
    "200 patients, 5% events": Case(200, 0.05),
    "2,000 patients, 5% events": Case(2000, 0.05),
    "1,000 patients, 20% events, as times": Case(1000, 0.2, is_timed=True),
    "100 patients, a number": Case(100),
    "300 patients, a number, three arms": Case(300, arms=2),
    "1,000 patients, 20% with an event, as a count": Case(1000, 0.2, design="exposure"),
    "1,000 patients, 20% events, late entry": Case(1000, 0.2, is_timed=True, design="entry"),
    "1,000 patients, 20% events, 20% competing events": Case(1000, 0.2, is_timed=True, design="competing"),
    "200 patients, a number, weights that differ tenfold": Case(200, design="weights"),
    "200 patients, a number, in families of 5": Case(200, design="cluster"),
}
_DONORS, _COMPETING = 2, 2


def patients(rng: np.random.Generator, rows: int, case: Case) -> pd.DataFrame:
    """Nothing bears on the outcome, so every slope is noise, and all of it comes from the patients."""
    frame = pd.DataFrame(rng.normal(size=(rows, len(NAMES))), columns=NAMES)
    outcome = rng.normal(size=rows) if case.risk is None else 1.0 * (rng.permutation(rows) < case.risk * rows)
    frame = frame.assign(t=rng.permutation(rows) % (1 + case.arms), y=outcome)
    if case.design == "competing":
        frame["y"] = outcome = np.where((outcome == 0) & (rng.random(rows) < 0.25), _COMPETING, outcome)
    if case.is_timed:
        frame["time"] = np.where(outcome, rng.random(rows), 1.0)
    if case.design == "entry":
        frame["entry"] = frame.time * rng.uniform(-0.5, 0.5, rows).clip(0)
    elif case.design == "cluster":  # relatives share their arm, and half of the variance of all else
        frame["cluster"] = family = np.arange(rows) // 5
        alike = [*NAMES, "y"]
        frame[alike] = (frame[alike] + rng.normal(size=(rows, len(alike)))[family]) / 2**0.5
        frame["t"] = family % 2
    elif case.design in ("exposure", "weights"):
        frame[case.design] = 10 ** rng.random(rows)
    return frame


def leanings(summary: Mapping[str, Any], site: str, rows: pd.DataFrame) -> Iterator[tuple[str, Array]]:
    """For each part of the summary that rests on that site, how far it leans each row's way."""
    parts: dict[str, Array] = defaultdict(lambda: np.zeros(len(rows)))
    is_target = site == summary["target"]
    for curve in summary["curves"]:
        lines: dict[str, list[float]] = {
            "own curves": next((each["effects"] for each in curve.get("sites", ()) if each["name"] == site), [])
        }
        lines |= {"borrowed curves": [point["estimate"] for point in curve["effects"]]} if is_target else {}
        for part, line in lines.items():
            effects = np.array(line, float)
            if (known := ~np.isnan(effects)).sum() > 1:
                slope = np.polyfit(np.array(curve["values"])[known], effects[known], 1)[0]
                parts[part] += slope * rows[curve["covariate"]].to_numpy()
    for term in summary["linear_projection"]["terms"] if is_target else ():
        parts["projection"] += term["estimate"] * rows[term["covariate"]].to_numpy()
    for part in ("own curves", "borrowed curves", "projection") if is_target else ("own curves",):
        yield part, (parts[part] * (2 * rows.t - 1) * rows.y).to_numpy().round(12)


def auc(inside: Array, outside: Array) -> float:
    """The chance that a patient scores higher than an outsider."""
    return float(roc_auc_score(np.arange(len(inside) + len(outside)) < len(inside), np.append(inside, outside)))


def _over_arms(summary: Mapping[str, Any], site: str, rows: pd.DataFrame) -> dict[str, Array]:
    """A control patient pulls on every comparison."""
    parts: dict[str, Array] = defaultdict(lambda: np.zeros(len(rows)))
    for arm, of_arm in summary.get("arms", {"1": summary}).items():
        compared = rows.assign(t=1 * (rows.t > 0), y=rows.y * rows.t.isin((0, int(arm))))
        for part, leaning in leanings(of_arm, site, compared):
            parts[part] += leaning
    return parts


def summary_leak(name: str, seed: int) -> Record:
    """The AUC of each part, exact and forwarded. Where there are events, for the patients who had one."""
    rng, case = np.random.default_rng(seed), CASES[name]
    sites = {f"S{number}": patients(rng, 200 if number else case.rows, case) for number in range(_DONORS + 1)}
    frame, outsiders = pd.concat(rows.assign(site=name) for name, rows in sites.items()), patients(rng, 5000, case)
    design: dict[str, Any] = {"time": "time", "horizon": 1.0} if case.is_timed else {}
    design |= {"treated": [1, 2], "control": 0, "propensity": "equal"} if case.arms > 1 else {"propensity": 0.5}
    design |= {case.design: _COMPETING if case.design == "competing" else case.design} if case.design else {}
    result = simulate(frame, site="site", target="S0", treatment="t", outcome="y", covariates=NAMES, **design)
    found = defaultdict(list)
    for form, summary in (("exact", result.summary), ("forwarded", result.forwardable_summary)):
        for site, rows in sites.items():
            inside, outside = (
                _over_arms(summary, site, each[~each.y.isin((0, _COMPETING))]) for each in (rows, outsiders)
            )
            for part in inside:
                found[f"{'target' if site == 'S0' else 'donors'}, {form}: {part}"].append(
                    auc(inside[part], outside[part])
                )
    return {key: float(np.mean(each)) for key, each in found.items()}


def study_leak(rows: int, runs: int = 20) -> float:
    """The mean AUC from a study's centres and scales, for an attacker who knows the population's exactly."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        centres, scales = rng.uniform(20, 100, len(NAMES)), rng.uniform(3, 15, len(NAMES))
        members, outsiders = patients(rng, rows, Case(rows)), patients(rng, 2000, Case(rows))
        table = (members[NAMES] * scales + centres).join(members[["t", "y"]])
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            study = draft_study(table, treatment="t", outcome="y", covariates=NAMES)
        stated = {each.name: (each.centre, each.scale) for each in study.covariates}
        centre, scale = np.array([stated[name] for name in NAMES], float).T
        inside, outside = (
            values @ ((centre - centres) / scales) + (values**2 - 1) @ np.log(scale / scales)
            for values in (members[NAMES].to_numpy(), outsiders[NAMES].to_numpy())
        )
        found.append(auc(inside, outside))
    return float(np.mean(found))


def one_more_patient(runs: int = 40) -> dict[str, float]:
    """How often two summaries tell the outcome of the one patient in whom they differ, to who knows the arm.

    The guess follows the change in all estimates of an effect together. If none changes, it is a coin's toss.
    """
    right: dict[str, list[float]] = defaultdict(list)
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        frame = pd.concat([patients(rng, 200, Case(200, 0.5)).assign(site=name) for name in "ABC"], ignore_index=True)
        columns: dict[str, Any] = {"treatment": "t", "outcome": "y", "covariates": NAMES[:4], "propensity": 0.5}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            study = draft_study(frame, **columns)
            pair = [simulate(rows, site="site", target="A", study=study) for rows in (frame[1:], frame)]
        for form in ("summary", "forwardable_summary"):
            before, after = (_level(getattr(result, form)) for result in pair)
            pull = (2 * frame.t[0] - 1) * (2 * frame.y[0] - 1)
            right[form].append((1 + np.sign(round(after - before, 9)) * pull) / 2)
    return {form: float(np.mean(each)) for form, each in right.items()}


def _level(summary: Mapping[str, Any]) -> float:
    averages = [summary[key] for key in ("local_average_effect", "doubly_robust_effect")]
    rules = summary["rule_values"]
    arms = rules["treat_all"]["value"]["estimate"] - rules["treat_none"]["value"]["estimate"]
    curves = [np.mean(curve["sites"][0]["effects"]) for curve in summary["curves"]]
    return float(sum(each["estimate"] for each in (*averages, summary["network"]["sites"][0])) + arms + sum(curves))


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name. For the target, the part that tells most is shown."""
    by_case = []
    for name in CASES:
        jobs = [{"name": name, "seed": seed} for seed in range(max(seeds // 3, 2))]
        runs, row = run_jobs(summary_leak, jobs, folder / "forwarded.jsonl", workers), {"AUC (se)": name}
        for whose in ("target, exact", "target, forwarded", "donors, exact", "donors, forwarded"):
            parts = runs.filter(like=whose)
            most = parts[parts.mean().idxmax()]
            row[whose] = f"{most.mean():.2f} ({most.std() / len(most) ** 0.5:.2f})"
        by_case.append(row)
    study = {"patients": "AUC"} | {str(rows): f"{study_leak(rows, seeds):.2f}" for rows in (50, 100, 200, 500)}
    right = one_more_patient(seeds)
    pairs = {"pairs of summaries": seeds, "exact": f"{right['summary']:.0%}"}
    pairs["forwarded"] = f"{right['forwardable_summary']:.0%}"
    return {"forwarded": markdown(by_case), "study": markdown([study]), "two-summaries": markdown([pairs])}

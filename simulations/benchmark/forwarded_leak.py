"""What a summary and a study tell about who was a patient: `python -m simulations.benchmark.forwarded_leak`.

The attacker holds a patient's covariates, arm and outcome, and asks whether the curves lean that patient's way. The
area under the ROC curve (AUC) compares a site's patients with as many like them. An AUC of 0.5 tells nothing.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from simulations.scenarios import Array
from tedma_flwr import DataWarning, draft_study, simulate

NAMES = [f"x{number}" for number in range(20)]
CASES = {  # the target's rows, the donors of 200 rows, the share with the event (None for a number), and the runs
    "200 rows, 5% events": (200, 2, 0.05, 20),
    "2,000 rows, 5% events": (2000, 6, 0.05, 6),
    "100 rows, a number": (100, 2, None, 10),
}


def patients(rng: np.random.Generator, rows: int, risk: float | None) -> pd.DataFrame:
    """Nothing bears on the outcome, so every slope is noise, and all of it comes from the patients."""
    frame = pd.DataFrame(rng.normal(size=(rows, len(NAMES))), columns=NAMES)
    outcome = rng.normal(size=rows) if risk is None else 1.0 * (rng.permutation(rows) < risk * rows)
    return frame.assign(t=rng.permutation(rows) % 2, y=outcome)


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


def summary_leak(target_rows: int, donors: int, risk: float | None, runs: int) -> pd.DataFrame:
    """The mean AUC of each part, exact and forwarded. With a yes/no outcome, for the patients with the event."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        sites = {f"S{number}": patients(rng, 200 if number else target_rows, risk) for number in range(donors + 1)}
        frame, outsiders = pd.concat(rows.assign(site=name) for name, rows in sites.items()), patients(rng, 5000, risk)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            result = simulate(
                frame, site="site", target="S0", treatment="t", outcome="y", covariates=NAMES, propensity=0.5
            )
        for form, summary in (("exact", result.summary), ("forwarded", result.forwardable_summary)):
            for name, rows in sites.items():
                inside, outside = (dict(leanings(summary, name, each[each.y != 0])) for each in (rows, outsiders))
                whose = "target" if name == "S0" else "donors"
                found += [(f"{whose}: {part}", form, auc(inside[part], outside[part])) for part in inside]
    table = pd.DataFrame(found, columns=["part", "form", "auc"])
    return table.pivot_table("auc", "part", "form", aggfunc=["mean", "sem"]).round(3)


def study_leak(rows: int, runs: int = 20) -> float:
    """The mean AUC from a study's centres and scales, for an attacker who knows the population's exactly."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        centres, scales = rng.uniform(20, 100, len(NAMES)), rng.uniform(3, 15, len(NAMES))
        members, outsiders = patients(rng, rows, None), patients(rng, 2000, None)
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
        frame = pd.concat([patients(rng, 200, 0.5).assign(site=name) for name in "ABC"], ignore_index=True)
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


if __name__ == "__main__":
    print(f"One more patient's outcome is guessed right: {one_more_patient()}", flush=True)
    for size in (50, 100, 200, 500):
        print(f"The study of {size} rows: {study_leak(size):.3f}", flush=True)
    for case, settings in CASES.items():
        print(f"\n{case}\n{summary_leak(*settings)}", flush=True)

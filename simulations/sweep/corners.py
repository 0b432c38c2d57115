"""The corners of the space of designs, and the tables of results in each."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulations.runner import markdown, run_jobs
from simulations.sweep.design import Design, draw_design
from simulations.sweep.score import score

FIGURES = (
    "error",
    "bias",
    "covered",
    "width",
    "patients_covered",
    "patients_error",
    "own_error",
    "answered",
    "flagged",
    "competing_covered",
    "unconverged",
)
RATIO_FIGURES = ("ratio_error", "ratio_bias", "ratio_covered")
_WORST = 3


def _has_events(design: Design) -> bool:
    return design.kind in ("yes-no", "time")


def _strength(design: Design) -> float:
    return max(design.ratio, 1 / design.ratio)


CORNERS: dict[str, Callable[[Design], bool]] = {
    "all": lambda d: True,
    "number": lambda d: d.kind == "number",
    "amount": lambda d: d.kind == "amount",
    "count": lambda d: d.kind == "count",
    "yes/no": lambda d: d.kind == "yes-no",
    "time, risk": lambda d: d.kind == "time" and d.measure == "risk",
    "time, rmst": lambda d: d.kind == "time" and d.measure == "rmst",
    "competing events": lambda d: d.kind == "time" and d.competing > 0,
    "late entry": lambda d: d.kind == "time" and d.late > 0,
    "ratio under 1.5": lambda d: _strength(d) < 1.5,
    "ratio over 3": lambda d: _strength(d) > 3,
    "ratio over 3, yes/no": lambda d: _strength(d) > 3 and d.kind == "yes-no",
    "ratio over 3, time": lambda d: _strength(d) > 3 and d.kind == "time",
    "effect modified": lambda d: d.modifier != "none" and d.covariates > 0,
    "sites alike": lambda d: d.spread == 0,
    "spread over 0.25": lambda d: d.spread > 0.25,
    "risk under 2%": lambda d: _has_events(d) and d.risk < 0.02,
    "risk over 60%": lambda d: _has_events(d) and d.risk > 0.6,
    "prognosis over 0.8": lambda d: d.prognosis > 0.8 and d.covariates > 0,
    "no covariates": lambda d: d.covariates == 0,
    "under 25% treated": lambda d: d.treated < 0.25,
    "over 75% treated": lambda d: d.treated > 0.75,
    "confounded": lambda d: d.confounding != 0 and d.covariates > 0,
    "dated at visits": lambda d: d.kind == "time" and d.visits > 0,
    "dropout over 25%": lambda d: d.kind == "time" and d.dropout > 0.25,
    "weights": lambda d: d.sampled_by != "nothing",
    "wards randomised": lambda d: d.wards == "randomised",
    "wards alike": lambda d: d.wards == "alike",
    "site covariate": lambda d: d.explained is not None,
    "up to 4 donors": lambda d: d.donors <= 4,
    "15 donors or more": lambda d: d.donors >= 15,
    "donors under 120 rows": lambda d: d.donor_rows < 120,
    "target under 30 rows": lambda d: d.target_rows < 30 and not d.new_site,
    "target over 400 rows": lambda d: d.target_rows > 400 and not d.new_site,
    "several arms": lambda d: d.arms > 1,
    "new site": lambda d: d.new_site,
    "epsilon": lambda d: d.epsilon is not None,
}


def run(seeds: Sequence[int], path: Path, workers: int, **fixed: Any) -> pd.DataFrame:
    """A row for each seed, with its design and every figure. Those already in the file are not run again."""
    runs = run_jobs(score, [{"seed": seed, **fixed} for seed in seeds], path, workers)
    figures = runs.reindex(columns=[*FIGURES, *RATIO_FIGURES, "seconds"]).astype(float)
    designs = pd.Series([draw_design(seed, **fixed) for seed in seeds])
    return figures.join(runs.reindex(columns=["seed", "refused", "crashed"])).assign(design=designs)


def over_own(runs: pd.DataFrame) -> tuple[float, float]:
    """The average's squared error over the doubly robust estimate's, where there is one, and its standard error."""
    both = runs.dropna(subset="own_error")
    if len(both) < 2:
        return np.nan, np.nan
    ours, own = both.error**2, both.own_error**2
    ratio = ours.mean() / own.mean()
    return ratio, float((ours - ratio * own).std() / own.mean() / np.sqrt(len(both)))


def by_corner(runs: pd.DataFrame) -> str:
    """A row for each corner that has a run."""
    inside = {name: runs[runs.design.map(holds)] for name, holds in CORNERS.items()}
    return markdown([{"corner": name} | _cells(some) for name, some in inside.items() if len(some)])


def _cells(runs: pd.DataFrame) -> dict[str, str]:
    scored = runs.dropna(subset="error")
    misses = (scored.error.abs() / scored.width).set_axis(scored.seed)
    cells = {
        "runs": f"{len(runs)}",
        "no result": f"{len(runs) - len(scored)}",
        "average covered": f"{scored.covered.mean():.1%}",
        "bias": f"{scored.bias.median():+.2f}",
        "width": f"{scored.width.median():.1f}",
        "error ÷ doubly robust": "{:.2f} ± {:.2f}".format(*over_own(scored)),
        "patients covered": f"{scored.patients_covered.mean():.1%}",
        "patients' error": f"{scored.patients_error.median():.2f}",
        "ratio covered": f"{scored.ratio_covered.mean():.1%}",
        "ratio's bias": f"{scored.ratio_bias.mean():+.2f}",
        "ratio's error": f"{(scored.ratio_error**2).mean() ** 0.5:.2f}",
        "flagged": f"{scored.flagged.sum() / max(1, scored.answered.sum()):.1%}",
        "worst seeds": ", ".join(map(str, misses.nlargest(_WORST).index)),
    }
    return {title: "" if "nan" in cell else cell for title, cell in cells.items()}


def failures(runs: pd.DataFrame) -> list[str]:
    """A line for each run that gave no result."""
    stopped = runs.set_index("seed")
    return [f"{seed} {how}: {why}" for how in ("crashed", "refused") for seed, why in stopped[how].dropna().items()]


def matches(design: Design, wanted: str) -> bool:
    """Whether it lies in the corner of that name, or has a dimension's value as in "kind=time"."""
    name, _, value = wanted.partition("=")
    return str(asdict(design)[name]) == value if value else CORNERS[name](design)

"""The table that sets a method's errors beside its peers', and its intervals beside ideal ones."""

import math
from collections.abc import Sequence

import pandas as pd
from scipy.stats import gmean

from simulations.runner import markdown

IDEAL_WIDTH = 3.92  # of a 95% interval around an unbiased normal estimate, in root mean squared errors


def worst_twentieth(losses: "pd.Series[float]") -> float:
    """The mean of the largest 5%."""
    return float(losses.nlargest(math.ceil(len(losses) / 20)).mean())


def by_scenario(runs: pd.DataFrame, peers: Sequence[str]) -> pd.DataFrame:
    """The means of `error`, `coverage`, `width` and each peer's error over seeds, with `over_best` and `over_ideal`.

    The best peer is the one with the least mean error in the scenario.
    """
    means = runs.groupby("scenario", sort=False)[["error", "coverage", "width", *peers]].mean()
    return means.assign(
        over_best=means.error / means[list(peers)].min(axis=1),
        over_ideal=means.width / (IDEAL_WIDTH * means.error**0.5),
    )


def against_peers(runs: pd.DataFrame, peers: Sequence[str]) -> str:
    """A row for each scenario, then the means (geometric for ratios of errors) and the worst of each column.

    In the last row, each run's error is set against the peer's mean error in its scenario.
    """
    means = by_scenario(runs, peers)
    ratios = pd.DataFrame({f"÷ {peer.replace('_', ' ')}": means.error / means[peer] for peer in peers})
    ratios["÷ best peer"] = means.over_best
    if "local" in runs:
        ratios["÷ local model"] = means.error / runs.groupby("scenario").local.mean()
    by_run = ratios.loc[runs.scenario].mul((runs.error / runs.scenario.map(means.error)).to_numpy(), axis=0)
    worst = {title: f"{worst_twentieth(by_run[title]):.2f}" for title in by_run.columns}
    worst["coverage"] = f"{-worst_twentieth(-runs.coverage):.1%}"

    def cells(errors: "pd.Series[float]", coverage: float, width: float) -> dict[str, str]:
        shown = {str(title): f"{ratio:.2f}" for title, ratio in errors.items()}
        return shown | {"coverage": f"{coverage:.1%}", "width ÷ ideal": f"{width:.2f}"}

    rows = [
        {"scenario": name, "our error": f"{means.error[name]:.3g}"}
        | cells(ratios.iloc[at], means.coverage[name], means.over_ideal[name])
        for at, name in enumerate(means.index)
    ]
    return markdown(
        [
            *rows,
            {"scenario": "**mean**"} | cells(ratios.apply(gmean), means.coverage.mean(), means.over_ideal.mean()),
            {"scenario": "**worst**"} | cells(ratios.max(), means.coverage.min(), means.over_ideal.max()),
            {"scenario": "**worst twentieth of runs**"} | worst,
        ]
    )

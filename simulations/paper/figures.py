"""Box plots of each replicate's error over LOC's mean error."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from simulations.paper.design import GROUPINGS, STUDIES
from simulations.paper.tables import each_cell

_METHODS = {  # Okabe and Ito's colours
    "recipe MA": "#999999",
    "recipe EWMA": "#F0E442",
    "recipe STACK": "#E69F00",
    "recipe EF": "#D55E00",
    "our ET": "#56B4E9",
    "our EF": "#0072B2",
    "our default": "#009E73",
}


def save_figures(runs: pd.DataFrame, folder: Path) -> None:
    """Write paper-main.png and paper-variants.png, for the studies that were run."""
    folder.mkdir(parents=True, exist_ok=True)
    present = [study for study in STUDIES if study in set(runs.study) and study != "nonlinear"]
    if "main" in present:
        panels = {
            grouping: {f"c = {c:g}": own for name, c, own in each_cell(runs, "main") if name == grouping}
            for grouping in GROUPINGS
        }
        _save(panels, folder / "paper-main.png")
    if variants := [study for study in present if study != "main"]:
        c = min(runs[runs.study == variants[-1]].c, key=lambda value: abs(value - 1))
        panels = {
            f"{grouping}, c = {c:g}": {
                study: own for study in variants for *cell, own in each_cell(runs, study) if cell == [grouping, c]
            }
            for grouping in GROUPINGS
        }
        _save(panels, folder / "paper-variants.png")


def _save(panels: dict[str, dict[str, pd.DataFrame]], path: Path) -> None:
    panels = {title: groups for title, groups in panels.items() if groups}
    figure = Figure(figsize=(11, 0.5 + 3.3 * len(panels)), layout="constrained")
    for axes, (title, groups) in zip(
        figure.subplots(len(panels), sharey=True, squeeze=False)[:, 0], panels.items(), strict=True
    ):
        _boxes(axes, groups)
        axes.set(title=title, yscale="log", ylabel="error ÷ the recipe's LOC")
    handles = [Patch(color=colour, label=method) for method, colour in _METHODS.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
    figure.savefig(path, dpi=90)


def _boxes(axes: Axes, groups: dict[str, pd.DataFrame]) -> None:
    for offset, (method, colour) in zip(np.linspace(-0.36, 0.36, len(_METHODS)), _METHODS.items(), strict=True):
        axes.boxplot(
            [own[method] / own["recipe LOC"].mean() for own in groups.values()],
            positions=np.arange(len(groups)) + offset,
            widths=0.1,
            patch_artist=True,
            boxprops={"facecolor": colour},
            medianprops={"color": "black"},
            flierprops={"markersize": 2},
        )
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    axes.set_xticks(range(len(groups)), list(groups), fontsize=9)

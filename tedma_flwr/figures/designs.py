"""Figures that only some designs have: survival curves, and several arms side by side."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tedma_flwr.figures.style import (
    BLUE,
    GREY,
    RED,
    Source,
    finish,
    interval_rows,
    legend_above,
    nothing,
    plain,
    short,
    start,
    summary_of,
    whole_summary,
)
from tedma_flwr.report import wording


def plot_survival(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The share of the target's own patients who are free of the event, by arm, at round times up to the horizon."""
    summary, ax = summary_of(source, arm), start(ax)
    if not (curves := (summary["survival"] or {}).get("curves")):
        absence = wording.absence(summary, "survival_curves")
        return nothing(ax, absence or "Survival curves need the target's own times to an event.")
    outcome = summary["outcome"]
    rises = bool(outcome.get("competing"))  # those without the event include the dead, so they are not "free" of it
    for key, colour, style in (("treated", BLUE, "o-"), ("control", RED, "s--")):
        label = plain(f"{short(summary['treatment'][key])} ({key})")
        shares = [abs(rises - each) for each in (1, *curves[key])]
        ax.plot([0, *curves["times"]], shares, style, color=colour, markersize=4, label=label, clip_on=False)
    ax.set(xlim=(0, outcome["horizon"]), xlabel=plain(f"Time, in the unit of the column {short(outcome['time'])}"))
    ax.set_ylabel(
        plain(f"{'With' if rises else 'Free of'} {short(outcome['column'], 16)} = {short(outcome['event'], 10)}")
    )
    ax.set_ylim(0 if rises else None, None if rises else 1)
    ax.yaxis.set_major_formatter(
        PercentFormatter(1, decimals=0 if min(*curves["treated"], *curves["control"]) < 0.92 else None)
    )
    legend_above(ax)
    return finish(ax, 3.0)


def plot_arms(source: Source, ax: Axes | None = None) -> Axes:
    """The average effect of every treated arm against the control, in blue, and of each against each other."""
    summary, ax = whole_summary(source), start(ax)
    rows, arms = wording.arm_contrasts(summary), summary["comparisons"]
    colours = [*[BLUE] * arms, *[GREY] * (len(rows) - arms)]
    interval_rows(ax, [(short(name, 44), figure) for name, figure in rows], wording.scale(summary), colours)
    ax.set_xlabel(plain(f"{wording.effect_label(summary)}; {wording.helpful_side(summary)} favours the first arm", 60))
    return ax

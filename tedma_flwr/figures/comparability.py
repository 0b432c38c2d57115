"""Figures of how comparable the arms are, where treatment was not randomised."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from tedma_flwr.figures.style import (
    BLUE,
    GREY,
    RED,
    Source,
    finish,
    legend_above,
    name_rows,
    nothing,
    plain,
    short,
    start,
    summary_of,
)
from tedma_flwr.report import wording
from tedma_flwr.report.wording import Summary

_MOST_TERMS = 16
_BALANCED = 0.1  # the customary limit for a standardised difference


def plot_overlap(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The patients of each arm by their estimated chance of treatment: the treated above, the others below."""
    summary, ax = summary_of(source, arm), start(ax)
    if not (bands := summary["overlap"]["propensities"]):
        return nothing(ax, _why_none(summary))
    middles, width = [(band["low"] + band["high"]) / 2 for band in bands], 0.92 / len(bands)
    for arm, sign, colour in (("treated", 1, BLUE), ("control", -1, RED)):
        bars = ax.bar(middles, [sign * (band[arm] or 0) for band in bands], width, color=colour, label=arm)
        for bar, band in zip(bars, bands, strict=True):
            if band[arm] is None:
                ax.annotate(
                    wording.patients(summary, None),
                    (bar.get_center()[0], 0),
                    (0, 7 * sign),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    color=colour,
                    size="small",
                )
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlim=(0, 1), xlabel="Estimated chance of treatment (the propensity)", ylabel="Patients")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda height, _: f"{abs(height):,g}"))
    legend_above(ax)
    return finish(ax, 2.8)


def plot_balance(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """Each covariate's standardised difference between the arms, before and after weighting. The largest are shown."""
    summary, ax = summary_of(source, arm), start(ax)
    if not (terms := summary["overlap"]["balance"]):
        return nothing(ax, wording.absence(summary, "overlap") or _why_none(summary))
    shown = sorted(terms, key=lambda term: -max(abs(term["before"]), abs(term["after"])))[:_MOST_TERMS]
    ax.axvspan(-_BALANCED, _BALANCED, color="#EEEEEE", linewidth=0)
    ax.axvline(0, color="black", linewidth=0.8)
    rows = range(len(shown))
    ax.plot([term["before"] for term in shown], rows, "o", color=GREY, fillstyle="none", label="as observed")
    ax.plot([term["after"] for term in shown], rows, "o", color=BLUE, label="after weighting")
    levels = ["" if term["level"] is None else f": {short(term['level'], 14)}" for term in shown]
    name_rows(ax, [plain(short(term["covariate"], 22) + level) for term, level in zip(shown, levels, strict=True)])
    legend_above(ax)
    some = f"; the largest {len(shown)} of {len(terms)}" * (len(shown) < len(terms))
    ax.set_xlabel(f"Treated less control, in standard deviations{some}")
    return finish(ax, 1.2 + 0.25 * len(shown))


def _why_none(summary: Summary) -> str:
    if summary["propensity"]["known"]:
        return "The chance of treatment was given, and not estimated."
    return "The summary has nothing on this."

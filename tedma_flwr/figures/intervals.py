"""Figures with a row for each estimate and its 95% interval."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from tedma_flwr.figures.style import (
    BLUE,
    GREY,
    RED,
    Source,
    finish,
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


def plot_average_effect(source: Source, ax: Axes | None = None) -> Axes:
    """The average effect at the target: with borrowing, by the local model, and from its own rows alone."""
    summary, ax = summary_of(source), start(ax)
    _intervals(ax, wording.averages(summary), wording.scale(summary), first=True)
    ax.set_xlabel(plain(f"{wording.effect_label(summary)}; {wording.helpful_side(summary)} favours treatment", 60))
    return ax


def plot_borrowing_gain(source: Source, ax: Axes | None = None) -> Axes:
    """By how much borrowing lowered the squared error of the effect, on held-out rows."""
    summary, ax = summary_of(source), start(ax)
    if not summary["borrowed"]:
        return nothing(ax, "Nothing was borrowed.")
    _intervals(ax, [("gain from borrowing", summary["borrowing_gain"])], wording.scale(summary) ** 2)
    ax.set_xlabel("Fall in the effect's squared error; above 0 favours borrowing")
    return ax


def plot_linear_projection(source: Source, ax: Axes | None = None) -> Axes:
    """The best linear projection of the effect, from the target's own rows. Of many terms, the clearest are shown."""
    summary, ax = summary_of(source), start(ax)
    terms = summary["linear_projection"]["terms"]
    if not terms:
        return nothing(ax, "The target has too few rows for a linear projection.")
    clearest = sorted(terms, key=lambda term: -abs(term["estimate"]) / (term["se"] or 1))[:_MOST_TERMS]
    rows = []
    for term in (term for term in terms if term in clearest):
        name, step = short(term["covariate"], 22), term["step"] or 1
        if term["level"] is None:
            label = f"{name}, {short(step)} higher"
        else:
            against = f" (against {short(term['reference'], 14)})" if term["reference"] else ""
            label = f"{name}: {short(term['level'], 14)}{against}"
        rows.append((label, {key: term[key] * step for key in ("estimate", "low", "high")}))
    _intervals(ax, rows, wording.scale(summary))
    shown = f"; the clearest {len(rows)} of {len(terms)} terms" if len(rows) < len(terms) else ""
    ax.set_xlabel(plain(f"Change in the effect, {wording.unit(summary)}{shown}", 50))
    return ax


def plot_effect_groups(source: Source, ax: Axes | None = None) -> Axes:
    """The effect observed in each quantile group of the held-out estimate, beside the estimate."""
    summary, ax = summary_of(source), start(ax)
    groups, scale = summary["effect_groups"], wording.scale(summary)
    if not groups:
        return nothing(ax, "The target's rows are too few, or too alike, for groups.")
    ends = {0: " (lowest estimates)", len(groups) - 1: " (highest estimates)"}
    _intervals(ax, [(f"group {n + 1}{ends.get(n, '')}", group) for n, group in enumerate(groups)], scale)
    ax.plot([], [], "o-", color=BLUE, label="observed")
    estimated = [group["predicted"] * scale for group in groups]
    ax.plot(estimated, range(len(groups)), "D", color=RED, fillstyle="none", label="estimated without them")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.set_xlabel(plain(wording.effect_label(summary), 60))
    return finish(ax, 1.2 + 0.27 * len(groups))


def plot_rule_values(source: Source, ax: Axes | None = None) -> Axes:
    """The mean outcome if the target's patients were treated by the borrowed rule, and by its alternatives."""
    summary, ax = summary_of(source), start(ax)
    if not summary["rule_values"]:
        return nothing(ax, "Too few patients follow the rule for it to be scored.")
    rows = [(name, rule["value"]) for name, rule in wording.rules(summary)]
    _intervals(ax, rows, wording.scale(summary), first=True, zero=False)
    ax.set_xlabel(plain(f"{wording.outcome_label(summary)}; {summary['outcome']['better']} is better", 60))
    return ax


def _intervals(
    ax: Axes, rows: Sequence[tuple[str, Summary]], scale: float, first: bool = False, zero: bool = True
) -> None:
    """With `first`, the other rows are there for comparison and are grey."""
    if zero:
        ax.axvline(0, color="black", linewidth=0.8)
    for number, (_, figure) in enumerate(rows):
        colour = GREY if first and number else BLUE
        ax.plot([figure["low"] * scale, figure["high"] * scale], [number, number], color=colour, linewidth=2)
        ax.plot(figure["estimate"] * scale, number, "o", color=colour)
    name_rows(ax, [plain(name) for name, _ in rows])

"""Figures with a row for each estimate and its 95% interval."""

from matplotlib.axes import Axes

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
)
from tedma_flwr.report import wording

_MOST_TERMS = 16


def plot_average_effect(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The average effect at the target: with borrowing, by the local model, and from its own rows alone."""
    summary, ax = summary_of(source, arm), start(ax)
    if summary["average_effect"]["estimate"] is None:
        return nothing(ax, wording.absence(summary, "average_effect"))
    rows = wording.averages(summary)
    interval_rows(ax, rows, wording.scale(summary), _first_in_blue(len(rows)))
    ax.set_xlabel(plain(f"{wording.effect_label(summary)}; {wording.helpful_side(summary)} favours treatment", 60))
    return ax


def plot_borrowing_gain(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """By how much borrowing lowered the squared error of the effect, on held-out rows."""
    summary, ax = summary_of(source, arm), start(ax)
    if not summary["borrowed"]:
        return nothing(ax, "Nothing was borrowed.")
    if absence := wording.absence(summary, "borrowing_gain"):
        return nothing(ax, absence)
    interval_rows(ax, [("gain from borrowing", summary["borrowing_gain"])], wording.scale(summary) ** 2)
    ax.set_xlabel("Fall in the effect's squared error; above 0 favours borrowing")
    return ax


def plot_linear_projection(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The best linear projection of the effect, from the target's own rows. Of many terms, the clearest are shown."""
    summary, ax = summary_of(source, arm), start(ax)
    terms = summary["linear_projection"]["terms"]
    if not terms:
        return nothing(ax, wording.absence(summary, "linear_projection") or "The target has too few rows for this.")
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
    interval_rows(ax, rows, wording.scale(summary))
    shown = f"; the clearest {len(rows)} of {len(terms)} terms" if len(rows) < len(terms) else ""
    shown += "; its test was not run" * (summary["linear_projection"]["p_value"] is None)
    ax.set_xlabel(plain(f"Change in the effect, {wording.unit(summary)}{shown}", 50))
    return ax


def plot_effect_groups(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The effect observed in each quantile group of the held-out estimate, beside the estimate."""
    summary, ax = summary_of(source, arm), start(ax)
    groups, scale = summary["effect_groups"], wording.scale(summary)
    if not groups:
        return nothing(ax, wording.absence(summary, "effect_groups") or "The target has too few rows for groups.")
    ends = {0: " (lowest estimates)", len(groups) - 1: " (highest estimates)"}
    interval_rows(ax, [(f"group {n + 1}{ends.get(n, '')}", group) for n, group in enumerate(groups)], scale)
    ax.plot([], [], "o-", color=BLUE, label="observed")
    estimated = [group["predicted"] * scale for group in groups]
    ax.plot(estimated, range(len(groups)), "D", color=RED, fillstyle="none", label="estimated without them")
    legend_above(ax)
    ax.set_xlabel(plain(wording.effect_label(summary), 60))
    return finish(ax, 1.2 + 0.27 * len(groups))


def plot_rule_values(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The mean outcome if the target's patients were treated by the borrowed rule, and by its alternatives."""
    summary, ax = summary_of(source, arm), start(ax)
    if all(rule["value"]["estimate"] is None for rule in summary["rule_values"].values()):
        return nothing(ax, wording.absence(summary, "rule_values") or "Too few patients follow the rule.")
    rows = [(name, rule["value"]) for name, rule in wording.rules(summary)]
    interval_rows(ax, rows, wording.scale(summary), _first_in_blue(len(rows)), zero=False)
    ax.set_xlabel(plain(f"{wording.outcome_label(summary)}; {summary['outcome']['better']} is better", 60))
    return ax


def _first_in_blue(rows: int) -> list[str]:
    """The other rows are there for comparison."""
    return [BLUE, *[GREY] * (rows - 1)]

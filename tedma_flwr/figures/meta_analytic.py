"""Figures that a reader of trials expects: a forest plot of the sites, and the effect by baseline risk."""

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

_MOST_SITES = 25


def plot_forest(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """Each site's own average effect, the network's average, and the prediction interval for a new site.

    Of many sites, the target and the most precise are shown. The average rests on all.
    """
    summary, ax = summary_of(source, arm), start(ax)
    if (network := summary["network"]) is None:
        return nothing(ax, wording.absence(summary, "network") or "The summary compares no sites.")
    scale, average = wording.scale(summary), network["average"]
    target = [site for site in network["sites"] if site["name"] == summary["target"]]  # a new site has no row
    donors = network["sites"][len(target) :]
    shown = sorted(donors, key=lambda site: site["se"])[: _MOST_SITES - 1]
    rows = [(short(site["name"]) + " (target)" * (site in target), site) for site in (*target, *shown)]
    rows.append((f"average of {wording.count(len(network['sites']), 'site')}", average))
    colours, middle = [*[RED] * len(target), *[GREY] * len(shown), BLUE], len(rows) - 1
    if network["prediction"]:
        rows, colours = [*rows, ("prediction for a new site", network["prediction"])], [*colours, BLUE]
    interval_rows(ax, rows, scale, colours)
    diamond = [scale * average[key] for key in ("low", "estimate", "high", "estimate")]
    ax.fill(diamond, [middle, middle - 0.35, middle, middle + 0.35], color=BLUE)
    ax.axvline(scale * average["estimate"], color=BLUE, linewidth=0.8, linestyle=":")
    ax.axhline(middle - 0.5, color=GREY, linewidth=0.5)
    hidden = f"; {wording.count(len(donors) - len(shown), 'less precise site')} not shown" * (len(shown) < len(donors))
    label = f"{wording.effect_label(summary)}; {wording.helpful_side(summary)} favours treatment{hidden}"
    ax.set_xlabel(plain(label, 60))
    return finish(ax, 1.0 + 0.22 * len(rows))


def plot_baseline_risk(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The effect in groups of like risk without treatment, beside what one odds or hazard ratio for all would give."""
    summary, ax = summary_of(source, arm), start(ax)
    if not (groups := summary["baseline_risk_groups"]):
        absence = wording.absence(summary, "baseline_risk_groups")
        return nothing(ax, absence or "The summary has no groups by baseline risk, which need the site's own risks.")
    scale = wording.scale(summary)
    rows = [
        (f"risk {group['baseline_risk']:.{int(group['baseline_risk'] < 0.1)}%} if untreated", group) for group in groups
    ]
    interval_rows(ax, rows, scale)
    ax.plot([], [], "o-", color=BLUE, label="estimated")
    expected = [scale * group["at_one_ratio"] for group in groups]
    label = f"with one {wording.kind(summary).ratio} for all"
    ax.plot(expected, range(len(groups)), "D", color=RED, fillstyle="none", label=label)
    legend_above(ax)
    ax.set_xlabel(plain(wording.effect_label(summary), 60))
    return finish(ax, 1.3 + 0.27 * len(groups))

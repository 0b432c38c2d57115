"""Figures of whom the target borrowed from."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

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

_MOST_BARS = 20
_NAMES_WIDTH = 150  # characters of sites' names on one branch


def plot_site_weights(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """Each site's weight, averaged over the target's patients. Of many sites, the lightest are added up."""
    summary, ax = summary_of(source, arm), start(ax)
    used, target = wording.used_sites(summary), summary["target"]
    most = _MOST_BARS if len(used) <= _MOST_BARS else _MOST_BARS - 5
    shown = [site for rank, site in enumerate(used) if rank < most or site["name"] == target]
    bars = [
        (
            short(site["name"]) + (" (target)" if site["name"] == target else " (flagged)" * bool(site["flag"])),
            site["weight"],
        )
        for site in shown
    ]
    _bars(ax, bars, [RED if site["name"] == target else BLUE for site in shown])
    rest = max(0.0, 1 - sum(site["weight"] for site in shown))
    others = f"; {len(used) - len(shown)} other sites share {rest:.0%}" if len(shown) < len(used) else ""
    ax.set_xlabel(f"Average weight{others}")
    return ax


def plot_importance(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The share of the ensemble's fit that is due to the site, and to each of the leading covariates."""
    summary, ax = summary_of(source, arm), start(ax)
    importance = summary["importance"]
    bars = [(short(name), share, BLUE) for name, share in importance["covariates"].items()]
    bars = sorted([("(the site)", importance["site"], RED), *bars], key=lambda bar: -bar[1])
    if not bars[0][1]:
        return nothing(ax, "The trees found nothing to split on.")
    bars = [bar for rank, bar in enumerate(bars) if rank < _MOST_BARS // 2 or bar[2] == RED]
    _bars(ax, [(name, share) for name, share, _ in bars], [colour for _, _, colour in bars])
    ax.set_xlabel("Share of what the trees explain")
    return ax


def plot_ensemble_tree(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """A small pruned tree of the sites' effects, read from the top, with the sites' names on its branches."""
    summary, ax = summary_of(source, arm), start(ax)
    ax.set_axis_off()
    if summary["tree"]["effect"] is None:
        return nothing(ax, wording.absence(summary, "tree"))
    nodes, scale = list(_walk(summary["tree"], 0)), wording.scale(summary)
    largest = max(abs(node["effect"]) for _, node in nodes) * scale
    ax.text(0.99, -1.1, plain(f"Effect, {wording.unit(summary)}"), ha="right", va="center", color=GREY)
    y = 0.0
    parents: dict[int, float] = {}
    for depth, node in nodes:
        label, x = plain(_branch(summary, node, depth), 74 - 5 * depth), 0.05 * depth
        colour = RED if summary["target"] in node["sites"] else GREY
        if depth:
            ax.plot([x - 0.05, x - 0.05, x], [parents[depth - 1], y, y], color="#BBBBBB", linewidth=1, zorder=1)
        ax.plot(x, y, "o", color=colour, markerfacecolor=colour if colour == RED else "white")
        ax.text(x + 0.02, y - 0.3, label, va="top", linespacing=1.25)
        if not node["branches"]:
            ax.axhspan(y - 0.45, y + 0.45 + 0.75 * label.count("\n"), color="#F1F1F1", linewidth=0, zorder=0)
            ax.text(0.99, y - 0.3, wording.number(node["effect"] * scale, largest), ha="right", va="top", weight="bold")
        parents[depth], y = y, y + 1 + 0.75 * label.count("\n")
    ax.set(xlim=(-0.02, 1), ylim=(y - 0.3, -1.6))
    return finish(ax, 0.5 + 0.25 * y)


def _walk(node: Summary, depth: int) -> Iterator[tuple[int, Summary]]:
    yield depth, node
    for branch in node["branches"]:
        yield from _walk(branch, depth + 1)


def _branch(summary: Summary, node: Summary, depth: int) -> str:
    if not depth:
        return f"All patients, {wording.count(len(node['sites']), 'site')}" + ": no site stands apart" * (
            not node["branches"] and "tree" not in summary["withheld"]
        )
    if rule := node.get("rule"):
        relation = {"equal": "is", "not": "is not"}.get(rule["is"], rule["is"])
        return f"{short(rule['covariate'])} {relation} {short(rule['value'])}{', or missing' * rule['or_missing']}"
    weight = {site["name"]: site["weight"] for site in summary["sites"]} | {summary["target"]: 2}
    names: list[str] = []
    for name in sorted(node["sites"], key=lambda name: -weight[name]):
        if len(", ".join(names)) < _NAMES_WIDTH:
            names.append(short(name, 22))
    rest = len(node["sites"]) - len(names)
    return f"at {wording.sites(*names)}" + (f" and {rest} more" if rest else "")


def _bars(ax: Axes, bars: list[tuple[str, float]], colours: list[str]) -> None:
    drawn = ax.barh(range(len(bars)), [share for _, share in bars], color=colours, height=0.7)
    ax.bar_label(drawn, [wording.percent(share) for _, share in bars], padding=3, size="small")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.margins(x=0.12)
    name_rows(ax, [plain(name) for name, _ in bars])

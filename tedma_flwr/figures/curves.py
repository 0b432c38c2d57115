"""Figures along one covariate or two."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.types import Floats
from tedma_flwr.figures.style import BLUE, DONORS, GREY, RED, Source, finish, nothing, plain, short, start, summary_of
from tedma_flwr.report import wording
from tedma_flwr.report.wording import Summary

_NO_CURVE = "No covariate has enough patients at two values."
_LIGHT = "#C8C8C8"


def plot_effect_curve(
    source: Source, covariate: str | None = None, ax: Axes | None = None, *, arm: object = None
) -> Axes:
    """The effect along a covariate, by default the leading one, with its 95% band. The others stay as they are."""
    summary = summary_of(source, arm)
    curve, ax, scale = _curve(summary["curves"], covariate), start(ax), wording.scale(summary)
    if curve is None:
        return nothing(ax, wording.absence(summary, "curves") or _NO_CURVE)
    x = _along(ax, curve)
    estimate, low, high = (
        scale * np.array([point[key] for point in curve["effects"]]) for key in ("estimate", "low", "high")
    )
    if _has_levels(curve) or len(x) == 2:
        ax.errorbar(x, estimate, [estimate - low, high - estimate], fmt="o", color=BLUE, linewidth=2)
        ax.margins(x=0.5 / len(x))
    else:
        ax.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(x, estimate, color=BLUE, linewidth=2)
    return finish(_effect_up(ax, summary), 2.8)


def plot_effect_map(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The effect for each combination of the two leading covariates. Blue is benefit and red is harm."""
    summary, ax = summary_of(source, arm), start(ax)
    if (grid := summary["effect_map"]) is None:
        return nothing(ax, wording.absence(summary, "effect_map") or "A map needs two covariates with enough patients.")
    effects = np.array(grid["effects"]) * wording.scale(summary)
    largest = np.abs(effects).max() or 1.0
    colours = "RdBu" if summary["outcome"]["better"] == "higher" else "RdBu_r"
    cells = ax.pcolormesh(*(np.arange(count + 1) - 0.5 for count in effects.shape[::-1]), effects, cmap=colours)
    cells.set(clim=(-largest, largest), edgecolor="white")
    for (row, column), effect in np.ndenumerate(effects):
        ink = "white" if abs(effect) > 0.6 * largest else "black"
        ax.text(column, row, wording.number(effect, largest), ha="center", va="center", color=ink, size="small")
    _name_columns(ax, grid["across"])
    ax.set_yticks(range(len(effects)), [plain(short(value, 20)) for value in grid["up"]["values"]])
    ax.set_ylabel(plain(short(grid["up"]["covariate"])))
    ax.set_title(plain(wording.effect_label(summary), 70), size="medium")
    ax.spines[:].set_visible(False)
    return finish(ax, 1.4 + 0.36 * len(effects))


def plot_site_curves(
    source: Source, covariate: str | None = None, ax: Axes | None = None, *, arm: object = None
) -> Axes:
    """Each site's own effect along a covariate, as far as it has seen it, with the borrowed estimate."""
    summary = summary_of(source, arm)
    curve, ax = _curve(_with_sites(summary), covariate), start(ax)
    if curve is None:
        return nothing(ax, wording.absence(summary, "curves") or _NO_CURVE)
    target, *donors = curve["sites"]
    drawn = [target, *(site for site in donors if any(effect is not None for effect in site["effects"]))]
    x, scale, (named, others) = _along(ax, curve), wording.scale(summary), _heaviest(drawn)
    marker = "o" if _has_levels(curve) else ""
    keys = []
    if others:
        every = scale * np.array([site["effects"] for site in others], float).T
        ax.plot(x, every, color=_LIGHT, linewidth=0.8 if len(others) < 50 else 0.3)
    for site, colour, dashes in zip(named, (RED, *DONORS), ("-", "--", "-.", ":", "--", "-."), strict=False):
        if site is target and summary["from_donors_alone"]:
            continue
        effects, label = scale * np.array(site["effects"], float), _site_label(summary, site)
        keys += ax.plot(x, effects, color=colour, linestyle=dashes, marker=marker, markersize=4, label=label)
    if others:
        keys += ax.plot([], [], color=_LIGHT, label=_others(others))
    borrowed = [scale * point["estimate"] for point in curve["effects"]]
    keys[:0] = ax.plot(x, borrowed, "k", linewidth=2.5, marker=marker, label="estimate with borrowing")
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(_effect_up(ax, summary), 3.3)


def plot_weights_along(
    source: Source, covariate: str | None = None, ax: Axes | None = None, *, arm: object = None
) -> Axes:
    """The heaviest sites' weights along a covariate, by default the one along which weights change most."""
    summary = summary_of(source, arm)
    curve, ax = _curve(_with_sites(summary), covariate or summary["weights_vary_along"]), start(ax)
    if curve is None:
        return nothing(ax, wording.absence(summary, "curves") or _NO_CURVE)
    x, (named, others) = _along(ax, curve), _heaviest(curve["sites"])
    layers = [(_site_label(summary, site), site["weights"], c) for site, c in zip(named, (RED, *DONORS), strict=False)]
    if others:
        layers.append((_others(others), np.sum([site["weights"] for site in others], axis=0), _LIGHT))
    layers = [layer for layer in layers if max(layer[1]) > 0.002]
    below, handles = np.zeros(len(x)), []
    for _, weights, colour in layers:
        draw = ax.bar if _has_levels(curve) else ax.fill_between
        bounds = {"height": weights, "bottom": below} if _has_levels(curve) else {"y1": below, "y2": below + weights}
        handles.append(draw(x, **bounds, facecolor=colour, edgecolor="white", linewidth=0.8))
        below = below + weights
    labels = [label for label, _, _ in layers]
    ax.legend(handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(ylim=(0, 1), ylabel="Weight")
    ax.margins(x=0.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return finish(ax, 2.9)


def _with_sites(summary: Summary) -> list[Summary]:
    return [curve for curve in summary["curves"] if "sites" in curve]


def _curve(curves: list[Summary], covariate: str | None) -> Summary | None:
    if covariate is None:
        return curves[0] if curves else None
    for curve in curves:
        if label_key(curve["covariate"]) == label_key(covariate):
            return curve
    known = [curve["covariate"] for curve in curves]
    raise InputError(f"The summary has no such curve along {covariate!r}. {suggestion(covariate, known)}")


def _has_levels(curve: Summary) -> bool:
    return isinstance(curve["values"][0], str)


def _along(ax: Axes, curve: Summary) -> Floats:
    """Label the horizontal axis, and return each value's place on it."""
    if _has_levels(curve):
        _name_columns(ax, curve)
        return np.arange(len(curve["values"]), dtype=np.float64)
    if len(curve["values"]) <= 7:
        ax.set_xticks(curve["values"])
    ax.set_xlabel(plain(short(curve["covariate"], 40)))
    return np.array(curve["values"])


def _name_columns(ax: Axes, axis: Summary) -> None:
    labels = [short(value, 18) for value in axis["values"]]
    crowded = len(labels) * max(map(len, labels)) > 30 and isinstance(axis["values"][0], str)
    ax.set_xticks(range(len(labels)), map(plain, labels), rotation=35 * crowded, ha="right" if crowded else "center")
    ax.set_xlabel(plain(short(axis["covariate"], 40)))


def _effect_up(ax: Axes, summary: Summary) -> Axes:
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel(plain(f"Effect, {wording.unit(summary)}", 30))
    return ax


def _heaviest(sites: list[Summary]) -> tuple[list[Summary], list[Summary]]:
    """The target and the heaviest donors, and the other donors."""
    target, *donors = sites
    donors.sort(key=lambda site: -sum(site["weights"]))
    return [target, *donors[: len(DONORS)]], donors[len(DONORS) :]


def _site_label(summary: Summary, site: Summary) -> str:
    return plain(short(site["name"], 22) + " (target)" * (site["name"] == summary["target"]))


def _others(sites: list[Summary]) -> str:
    return wording.count(len(sites), "other site")

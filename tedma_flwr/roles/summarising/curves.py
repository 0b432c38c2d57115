"""The estimate along one covariate or two, averaged over the target's rows, at values that are no patient's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import RoundGrid, round_step, standing_levels
from tedma_flwr.disclosure.groups import GroupMinimums, group_minimums
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.inference.averages import Averages, Setting, averages_over
from tedma_flwr.estimation.inference.fit import Averaging
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Covariate
from tedma_flwr.study.encoding import in_order

_MOST_CURVES, _MOST_POINTS, _MAP_POINTS = 12, 12, 7
_MOST_SITE_CURVES = 300
_ROWS = 200  # enough for an average of a function that has no noise


@dataclass(frozen=True)
class Axis:
    """A covariate's round values or common levels, and the encoded columns that each sets."""

    covariate: Covariate
    values: list[float] | list[str]
    settings: list[Setting]


def describe_curves(site: Site, sample: Sample, averaging: Averaging, sites: tuple[str, ...]) -> dict[str, Any]:
    """A curve for each covariate, the one along which the estimate varies most first, and a map of the first two."""
    X = sample.X[:: math.ceil(len(sample) / _ROWS)]
    axes, tried = _leading_axes(site, sample, averaging)
    found = [(axis, averages_over(averaging, X, axis.settings)) for axis in axes]
    found.sort(key=lambda own: -round(np.ptp(own[1].effect) / np.sqrt(sample.average_variance), 6))
    shifts = [np.ptp(own.weights, axis=0).sum().round(6) for _, own in found]
    weights_along = found[int(np.argmax(shifts))][0].covariate.name if found else None
    curves = []
    for rank, (axis, own) in enumerate(found):
        curve: dict[str, Any] = {
            "covariate": axis.covariate.name,
            "values": axis.values,
            "effects": [own.estimate(number, pointwise=True) for number in range(len(axis.values))],
            "p_value": min(1.0, tried * own.chance_of_flat(ordered=not axis.covariate.levels)),
        }
        if rank < max(2, _MOST_SITE_CURVES // len(sites)) or axis.covariate.name == weights_along:
            curve["sites"] = _by_site(axis, own, sites)
        curves.append(curve)
    effect_map = _map(averaging, X, found[0][0], found[1][0]) if len(found) > 1 else None
    return {"curves": curves, "weights_vary_along": weights_along, "effect_map": effect_map}


def _leading_axes(site: Site, sample: Sample, averaging: Averaging) -> tuple[list[Axis], int]:
    """The axes worth a curve, and how many there were to choose from."""
    minimums = group_minimums(site.policy, sample.treated)
    covariates = zip(in_order(site.study), spans(sample.widths), strict=True)
    axes = {number: _axis(each, sample.X, span, minimums) for number, (each, span) in enumerate(covariates)}
    usable = [number for number, axis in axes.items() if len(axis.values) > 1]
    chosen = usable
    if len(usable) > _MOST_CURVES:
        basis, X = Basis.of(sample.X, sample.widths, minimums), sample.X[:: math.ceil(len(sample) / 2000)]
        design, effect = basis.design(X), averaging.account(X).effect
        slopes = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ (effect - effect.mean()))
        own = {number: basis.covariate == number for number in usable}
        chosen = sorted(usable, key=lambda number: -np.var(design[:, own[number]] @ slopes[own[number]]))[:_MOST_CURVES]
    return [axes[number] for number in chosen], len(usable)


def _axis(covariate: Covariate, X: Floats, span: range, minimums: GroupMinimums) -> Axis:
    if not covariate.levels:
        values = _round_values(X[:, span[0]], minimums)
        return Axis(covariate, values, [{span[0]: value} for value in values])
    common = sorted(standing_levels(X, span, minimums), key=lambda column: -X[:, column].sum())[:_MOST_POINTS]
    names = dict(zip(span, (*covariate.levels, "(missing)"), strict=True))
    settings = [{column: float(column == level) for column in span} for level in sorted(common)]
    return Axis(covariate, [names[level] for level in sorted(common)], settings)


def _round_values(numbers: Floats, minimums: GroupMinimums) -> list[float]:
    """The few values that nearly all rows share, or else evenly spaced round ones, short of the extremes."""
    round_grid = RoundGrid.of(numbers)
    if round_grid is None:
        return []
    ordered = round_grid.ordered
    values, counts = np.unique(ordered, return_counts=True)
    shared = [float(value) for value in values[counts >= 2 * minimums.min_arm] if minimums.allows(numbers == value)]
    if 1 < len(shared) <= _MOST_POINTS and np.isin(ordered, shared).mean() > 0.9:
        return shared
    tail = min(max(minimums.min_arm, len(ordered) // 30), len(ordered) // 2)
    low, high = ordered[tail], ordered[-1 - tail]
    if low >= high:
        return []
    step = max(round_grid.step, round_step((high - low) / 5))
    return [float(f"{count * step:.12g}") for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _by_site(axis: Axis, averages: Averages, sites: tuple[str, ...]) -> list[dict[str, Any]]:
    """Each site that may have weight. Its effect is None at a value that it has not seen."""
    described, averaging = [], averages.averaging
    for number in np.flatnonzero(averaging.usable):
        model = averaging.sites[number]
        seen = [all(model.low[at] <= x <= model.high[at] for at, x in own.items()) for own in axis.settings]
        effects = [
            effect if own else None for effect, own in zip(averages.site_effects[:, number].tolist(), seen, strict=True)
        ]
        described.append({"name": sites[number], "weights": averages.weights[:, number].tolist(), "effects": effects})
    return described


def _map(averaging: Averaging, X: Floats, across: Axis, up: Axis) -> dict[str, Any]:
    columns, rows = (
        slice(None, None, 1 if axis.covariate.levels else math.ceil(len(axis.values) / _MAP_POINTS))
        for axis in (across, up)
    )
    settings = [one | other for one in up.settings[rows] for other in across.settings[columns]]
    effects = averages_over(averaging, X, settings).effect.reshape(len(up.values[rows]), -1)
    return {
        "across": {"covariate": across.covariate.name, "values": across.values[columns]},
        "up": {"covariate": up.covariate.name, "values": up.values[rows]},
        "effects": effects.tolist(),
    }

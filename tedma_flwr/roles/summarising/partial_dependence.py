"""The estimate along one covariate or two, averaged over the target's rows, at values that are no patient's."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import round_values, standing_levels
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.estimation.inference.averages import Averages, Setting, averages_over
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.results.summary import Curve, CurvesPart, EffectMap, Projection, SiteCurve
from tedma_flwr.roles.summarising.checks import MISSING
from tedma_flwr.roles.summarising.claims import LEVEL, allowing_for, with_capped_error
from tedma_flwr.roles.summarising.clinical import adjusted_modifiers
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.study.definition import Covariate
from tedma_flwr.study.encoding import in_order

_MOST_CURVES, _MOST_POINTS, _MAP_POINTS = 12, 12, 7
_MOST_SITE_CURVES = 300
_ROWS = 100  # enough for an average of a function that has no noise


@dataclass(frozen=True)
class _Axis:
    """A covariate's place, its round values or common levels, and the encoded columns that each sets."""

    place: int
    covariate: Covariate
    values: list[float] | list[str]
    settings: list[Setting]


def describe_curves(run: Run, projection: Projection) -> CurvesPart:
    """A curve for each covariate, the one along which the estimate varies most first, and a map of the first two."""
    fit, names = run.fit, run.names
    sample, averaging = fit.sample, fit.borrowed.averaging
    X = run.stand_ins[:: math.ceil(len(run.stand_ins) / _ROWS)]
    found = [(axis, averages_over(averaging, X, axis.settings)) for axis in _leading_axes(run)]
    found.sort(key=lambda each: -round(np.ptp(each[1].effect) / np.sqrt(sample.average_variance), 6))
    shifts = [np.ptp(averages.weights, axis=0).sum().round(6) for _, averages in found]
    weights_along = found[int(np.argmax(shifts))][0].covariate.name if found else None
    p_values, sloped = adjusted_modifiers(fit, like_the_target=True), _clearly_sloped(projection, run.comparisons)
    curves = []
    for rank, (axis, averages) in enumerate(found):
        name, p_value = axis.covariate.name, allowing_for(run.comparisons, p_values.get(axis.place, 1.0))
        curve = Curve(
            covariate=name,
            values=axis.values,
            effects=list(map(with_capped_error, averages.estimates())),
            p_value=p_value,
            evident=p_value < LEVEL or name in sloped,
        )
        if rank < max(2, _MOST_SITE_CURVES // len(names)) or name == weights_along:
            curve["sites"] = _by_site(fit, axis, averages, names)
        curves.append(curve)
    effect_map = _map(fit, X, found[0][0], found[1][0]) if len(found) > 1 else None
    return {"curves": curves, "weights_vary_along": weights_along, "effect_map": effect_map}


def _clearly_sloped(projection: Projection, comparisons: int) -> set[str]:
    """The covariates that the target's own rows single out, if those show that the effect varies at all."""
    if projection["p_value"] is None or projection["p_value"] >= LEVEL / comparisons:
        return set()
    bar = NormalDist().inv_cdf(1 - LEVEL / 2 / comparisons / len(projection["terms"]))
    return {term["covariate"] for term in projection["terms"] if abs(term["estimate"]) > bar * term["se"]}


def _leading_axes(run: Run) -> list[_Axis]:
    """Several arms' curves have the same values, whichever arms the patients at a value had."""
    fit, policy, covariates = run.fit, run.site.policy, in_order(run.site.study)
    minimums = fit.sample.arm_minimums(policy)
    if run.comparisons > 1:
        minimums = GroupMinimums(np.ones((2, len(run.patients)), bool), (policy.min_arm, 2 * policy.min_arm))
    squares = fit.borrowed.averaging.centre[1 : 1 + len(fit.basis)] ** 2
    strength = np.bincount(fit.basis.covariate, squares, len(covariates))
    spans, axes = [span for _, span in fit.reference], []
    for place in np.argsort(-strength, kind="stable").tolist():
        axis = _axis(place, covariates[place], run.patients, spans[place], minimums)
        axes += [axis] * (len(axis.values) > 1)
        if len(axes) == _MOST_CURVES:
            break
    return sorted(axes, key=lambda axis: axis.place)


def _axis(place: int, covariate: Covariate, X: Floats, span: range, minimums: GroupMinimums) -> _Axis:
    if not covariate.levels:
        values = round_values(X[:, span[0]], minimums, _MOST_POINTS)
        return _Axis(place, covariate, values, [{span[0]: value} for value in values])
    common = sorted(sorted(standing_levels(X, span, minimums), key=lambda column: -X[:, column].sum())[:_MOST_POINTS])
    names = dict(zip(span, (*covariate.levels, MISSING), strict=True))
    settings = [{column: float(column == level) for column in span} for level in common]
    return _Axis(place, covariate, [names[level] for level in common], settings)


def _by_site(fit: TargetFit, axis: _Axis, averages: Averages, names: tuple[str, ...]) -> list[SiteCurve]:
    """Each site that may have weight."""
    usable, points = averages.averaging.usable, np.full((len(axis.values), fit.sample.X.shape[1]), np.nan)
    for point, setting in zip(points, axis.settings, strict=True):
        point[list(setting)] = list(setting.values())
    seen = np.column_stack([np.full(len(points), not fit.sample.assumed), fit.ranges(usable[1:]).hold(points)])
    return [
        SiteCurve(
            name=names[site],
            weights=averages.weights[:, site].tolist(),
            effects=[
                effect if known else None
                for effect, known in zip(averages.site_effects[:, site].tolist(), has_seen, strict=True)
            ],
        )
        for site, has_seen in zip(np.flatnonzero(usable), seen.T, strict=True)
    ]


def _map(fit: TargetFit, X: Floats, across: _Axis, up: _Axis) -> EffectMap:
    columns, rows = (
        slice(None, None, 1 if axis.covariate.levels else math.ceil(len(axis.values) / _MAP_POINTS))
        for axis in (across, up)
    )
    settings = [one | other for one in up.settings[rows] for other in across.settings[columns]]
    effects = averages_over(fit.borrowed.averaging, X, settings).effect.reshape(len(up.values[rows]), -1)
    return {
        "across": {"covariate": across.covariate.name, "values": across.values[columns]},
        "up": {"covariate": up.covariate.name, "values": up.values[rows]},
        "effects": effects.tolist(),
    }

"""What leaves about a site's covariates: the terms that a target puts in a study, and a donor's coarse case mix."""

import math

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import RoundGrid, absent_columns, round_step, rounded, tidy
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.noise_source import rng_for
from tedma_flwr.portable.evidence import MOST_SHIFT, CaseMix
from tedma_flwr.portable.model import UNBOUNDED
from tedma_flwr.portable.reference import Category, Covariate, Number, Reference

# Rounded to a step of six standard errors, a figure changes with one patient only near a step's edge.
# It then tells a third of what the exact figure would; it is charged a half.
_ERRORS_PER_STEP, COARSE_COST = 6, 0.5
_NOISE_AT_AN_EDGE = 0.5  # in standard errors: a study can put a step's edge where one patient would tip the figure
_FINEST_STEP = 0.25  # in standard deviations, or in the log of their ratio
_FINEST_ANGLE = 0.05  # for shares, whose arcsine root has a standard error of 1 / (2 sqrt(rows))
_FINE_SCALES, _COARSE_SCALES = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10), (1, 2, 5, 10)
_ROWS_PER_NUMBER = 10
_UNKNOWN = Number(0.0, 1.0, 0.0, 0.0)


def study_reference(X: Floats, widths: tuple[int, ...], minimums: GroupMinimums) -> Reference:
    """A target's patients in round figures, for a study that every site reads."""
    rows = minimums.sampling.size(np.ones(len(X), bool))
    is_telling = rows < _ROWS_PER_NUMBER * widths.count(1)  # finer figures would then help to tell who is in X
    covariates: list[Covariate] = []
    for span in spans(widths):
        values = X[:, span[0]]
        if len(span) > 1:
            covariates.append(Category(tuple(_round_share(X[:, column] > 0, minimums) for column in span)))
        elif grid := RoundGrid.of(values):
            covariates.append(_round_number(grid, values, minimums, is_telling))
        else:
            covariates.append(_UNKNOWN)
    return Reference(tuple(covariates))


def _round_number(grid: RoundGrid, values: Floats, minimums: GroupMinimums, is_telling: bool) -> Number:
    sampling, present = minimums.sampling, np.isin(values, grid.ordered)
    ordered = np.sort(sampling.take(present).stand_ins(values[present])).clip(grid.low, grid.high)
    scale = nearest_round(float(ordered.std()) or grid.step, coarse=is_telling)
    centre = rounded(
        float(ordered.mean()),
        round_step(scale * max(_FINEST_STEP, (10 if is_telling else 3) / math.sqrt(sampling.size(present)))),
    )
    step = max(round_step(0.6 * scale), grid.step)
    # Other sites' patients may lie farther out than the target's.
    low, high = math.floor((grid.low - scale) / step) * step, math.ceil((grid.high + scale) / step) * step
    knots = sorted({rounded(float(value), step) for value in np.quantile(ordered, [0.16, 0.5, 0.84])})
    knots = [knot for knot in knots if minimums.allows(values < knot) and minimums.allows(values > knot)]
    missing = _round_share(np.isnan(values), minimums)
    return Number(min(max(centre, low), high), scale, tidy(low), tidy(high), tuple(knots), missing)


def _round_share(rows: Bools, minimums: GroupMinimums) -> float:
    """A share in steps of at least ten patients. A group that is too small to describe has none."""
    step = min(0.5, round_step(max(0.01, 25 / minimums.sampling.size(rows | True))))
    return max(rounded(minimums.sampling.mean(rows), step), step / 2) if minimums.allows(rows) else 0.0


def coarse_case_mix(
    X: Floats, reference: Reference, budget: LeakBudget, sampling: Sampling = SIMPLE
) -> tuple[CaseMix, LeakBudget]:
    """Where a donor's patients clearly differ from the study's, and the budget that is left after saying so."""
    usual = CaseMix.like(reference)
    shift, log_spread, share = (
        np.zeros(X.shape[1]),
        np.zeros(X.shape[1]),
        sampling.weighted(np.ones(len(X))) @ X / len(X),
    )
    rows = round(sampling.size(np.ones(len(X), bool)))
    step, error = np.ones((3, X.shape[1])), np.zeros((3, X.shape[1]))
    for covariate, (column, *_) in reference:
        if isinstance(covariate, Number):
            present = ~np.isnan(X[:, column])
            share[column], count = sampling.mean(~present), sampling.size(present)
            if count > 1:
                values = sampling.take(present).stand_ins(X[present, column]).clip(covariate.low, covariate.high)
                standard = (values - covariate.centre) / covariate.scale
                shift[column], log_spread[column] = standard.mean(), math.log(max(standard.std(), 0.01))
                error[:2, column] = _errors_of_moments(standard, count)
                # The study's author chooses the scale, so a step is never much finer than the site's own errors ask.
                usual_error = 1 / np.sqrt([count, 2 * count])
                step[:2, column] = list(map(coarse_step, np.maximum(usual_error, error[:2, column] / 1.5)))
    error[2] = 1 / (2 * math.sqrt(rows))
    step[2] = max(_FINEST_ANGLE, _ERRORS_PER_STEP / (2 * math.sqrt(_about(rows))))
    angle = np.arcsin(np.sqrt(usual.share))
    exact = np.array([shift, log_spread, np.arcsin(np.sqrt(share)) - angle])
    noise = _NOISE_AT_AN_EDGE * error * rng_for(budget.rng, (exact / step).ravel()).normal(size=exact.shape)
    steps = np.round((exact + noise) / step)
    # At most half of the budget goes to this, and the clearest differences come first.
    cost = COARSE_COST * budget.covariate_cost
    steps.flat[np.argsort(-np.abs(steps), axis=None, kind="stable")[int(budget.numbers / 2 / cost) :]] = 0
    shift, log_spread, turn = steps * step + 0.0
    moved = np.where((turn < 0) & (angle + turn < step[2] / 2), 0.0, np.sin((angle + turn).clip(0, np.pi / 2)) ** 2)
    case_mix = CaseMix(
        shift.clip(-MOST_SHIFT, MOST_SHIFT),
        np.exp(log_spread).clip(max=MOST_SHIFT).round(2),
        np.where(turn == 0, usual.share, moved.round(3)),
        absent_columns(X, reference.widths),
    )
    return case_mix, budget.less(cost * np.count_nonzero(steps))


def _errors_of_moments(values: Floats, count: float) -> tuple[float, float]:
    """The standard errors of the mean, and of the log of the standard deviation, from an effective `count`."""
    squares = (values - values.mean()) ** 2
    if squares.mean() < 1e-12:
        return 0.0, 0.0
    return math.sqrt(squares.mean() / count), float(squares.std() / squares.mean() / 2 / math.sqrt(count))


def coarse_unit_size(size: float, budget: LeakBudget) -> tuple[float | None, LeakBudget]:
    """For an amount, what a working effect of 1 is in the outcome's units, if the budget pays; and what is left."""
    if budget.numbers < 4:
        return None, budget
    size *= math.exp(0.03 * budget.rng.normal())
    return nearest_round(size, coarse=budget.numbers < 15), budget.less(1.0)


def own_reference(X: Floats, widths: tuple[int, ...], minimums: GroupMinimums) -> Reference:
    """For a study of format 1, which fixes no terms: a donor's own, so coarse that each number costs half of one."""
    covariates: list[Covariate] = []
    for span in spans(widths):
        if len(span) > 1:
            covariates.append(Category(tuple(_round_share(X[:, column] > 0, minimums) for column in span)))
        elif grid := RoundGrid.of(X[:, span[0]]):
            ordered = grid.ordered.clip(grid.low, grid.high)
            scale = nearest_round(float(ordered.std()) or grid.step, coarse=True)
            centre = rounded(float(ordered.mean()), scale / (2 if len(X) > 150 else 1))
            low, high, *knots = (tidy(centre + scales * scale) for scales in (-4, 4, -1, 0, 1))
            covariates.append(Number(centre, scale, low, high, tuple(knots)))
        else:
            covariates.append(_UNKNOWN)
    return Reference(tuple(covariates))


def coarse_ranges(reference: Reference, budget: LeakBudget) -> tuple[Floats, Floats, LeakBudget]:
    """For version 1: each column's range, if a third of the budget pays for them all, and the budget that is left."""
    low, high = np.full((2, sum(reference.widths)), [[-UNBOUNDED], [UNBOUNDED]])
    cost = COARSE_COST * budget.covariate_cost * len(reference.covariates)
    if cost > budget.numbers / 3:
        return low, high, budget
    for covariate, span in reference:
        if isinstance(covariate, Number):
            if covariate.low < covariate.high:
                low[span[0]], high[span[0]] = covariate.low, covariate.high
        elif sum(covariate.shares[:-1]) > 0.95:  # otherwise rare levels are together a group that it has seen
            high[[column for column, share in zip(span[:-1], covariate.shares, strict=False) if not share]] = 0.0
    return low, high, budget.less(cost)


def coarse_step(standard_error: float) -> float:
    """A power of two, so that the step itself does not show how many values there are."""
    return float(2 ** round(math.log2(max(_FINEST_STEP, _ERRORS_PER_STEP * standard_error))))


def _about(rows: int) -> int:
    return int(2 ** round(math.log2(rows)))


def nearest_round(value: float, coarse: bool) -> float:
    """A positive value to within about a tenth or, if `coarse`, as 1, 2 or 5 times a power of ten."""
    digits = _COARSE_SCALES if coarse else _FINE_SCALES
    power = 10.0 ** math.floor(math.log10(value))
    return tidy(power * min(digits, key=lambda digit: abs(math.log(digit * power / value))))

"""How counts, shares and estimates are rounded for a file that may be forwarded."""

import math
from collections.abc import Mapping, Sequence

from tedma_flwr.disclosure.coarse import round_step, rounded, tidy

_COUNT_STEP = 10
_LEVEL, _SMALLEST_P = 0.05, 1e-4


def least_count(min_arm: int) -> int:
    """The smallest count of patients that is shown, other than 0, under a policy with that `min_arm`."""
    return max(min_arm, _COUNT_STEP)


def rounded_count(count: int, least: int) -> int | None:
    """The count to the nearest ten, so that no small count can be had from totals, or None if it is small itself."""
    return None if 0 < count < least else int(rounded(count, _COUNT_STEP))


def rounded_share(share: float, rows: int) -> float:
    """A share of so many rows, in steps of ten rows or more. Only none and all come out as 0 and 1."""
    if share in (0, 1):
        return share
    step = min(0.25, max(0.01, _one_digit_up(_COUNT_STEP / rows)))
    return min(max(rounded(share, step), step), tidy(1 - step))


def step_for(se: float, patients_share: float = 0.0) -> float:
    """A round step of a fifth to a half of the standard error or, if that is more, of what one patient can add."""
    return max(round_step(se / 2) if se > 0 else 0.0, _one_digit_up(patients_share) if patients_share > 0 else 0.0)


def to_step(value: float, step: float) -> float:
    """The nearest multiple of `step`. A figure with no uncertainty has no step, and keeps two digits."""
    return rounded(value, step) + 0.0 if step else to_digits(value, 2)


def to_digits(value: float, digits: int) -> float:
    """The value to so many significant digits."""
    return float(f"{value:.{digits}g}") + 0.0


def rounded_estimate(
    figure: Mapping[str, float], step: float, bounds: tuple[float, float] = (-math.inf, math.inf)
) -> dict[str, float]:
    """An estimate with its standard error and interval, within the bounds of what is possible.

    The ends are rounded as distances from the estimate. Otherwise they would show where in its step it lies.
    """
    estimate = to_step(figure["estimate"], step)
    below, above = (to_step(abs(figure[end] - figure["estimate"]), step) for end in ("low", "high"))
    low, high = on_the_same_side(figure, tidy(estimate - below), tidy(estimate + above), step / 2)
    low, high = max(low, bounds[0]), min(high, bounds[1])
    se = max(to_step(figure["se"], step / 2), step / 2)
    return {"estimate": min(max(estimate, low), high), "se": se, "low": low, "high": high}


def rounded_ratio(figure: Mapping[str, float]) -> dict[str, float]:
    """A ratio and its interval, each to a step that suits its own size."""
    se = min(math.log(figure["high"] / figure["low"]) / 4, 1.0)
    estimate, low, high = (to_step(figure[key], step_for(se * figure[key])) for key in ("estimate", "low", "high"))
    low, high = on_the_same_side(figure, low, high, step_for(se) / 2, no_effect=1.0)
    return {"estimate": min(max(estimate, low), high), "low": low, "high": high}


def on_the_same_side(
    exact: Mapping[str, float], low: float, high: float, nudge: float, no_effect: float = 0.0
) -> tuple[float, float]:
    """Rounded ends that exclude no effect if the exact ones do, and only then: rounding must not change a finding."""
    low = max(low, tidy(no_effect + nudge)) if exact["low"] > no_effect else min(low, no_effect)
    high = min(high, tidy(no_effect - nudge)) if exact["high"] < no_effect else max(high, no_effect)
    return min(low, high) if high < no_effect else low, max(low, high)


def rounded_p_value(p_value: float) -> float:
    """One digit, on the same side of the 5% level."""
    short = to_digits(max(p_value, _SMALLEST_P), 1)
    return 0.04 if p_value < _LEVEL <= short else short


def rounded_weights(weights: Sequence[float]) -> list[float]:
    """Weights in steps of 1%, or finer if they are many, that still add up to what they did."""
    step = min(0.01, round_step(0.2 / len(weights)))
    steps = [math.floor(weight / step) for weight in weights]
    by_remainder = sorted(range(len(weights)), key=lambda at: steps[at] - weights[at] / step)
    for at in by_remainder[: round(sum(weights) / step) - sum(steps)]:
        steps[at] += 1
    return [tidy(count * step) for count in steps]


def _one_digit_up(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return tidy(math.ceil(size / power - 1e-9) * power)

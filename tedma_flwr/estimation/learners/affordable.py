"""Spending a leak budget on the features of a function."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.disclosure.payload.allowance import CLEAR_TERM_COST, Allowance
from tedma_flwr.estimation.adjustment.search import Feature
from tedma_flwr.portable.basis import BEND

_MOST_FOR_SLOPES = 0.7  # of the budget, so that something is left for what the slopes miss


def affordable_features(
    allowance: Allowance, found: list[Feature], cost: float, clear: Sequence[Feature] = ()
) -> list[Feature]:
    """The `clear` features; all slopes and levels if they fit; those `found`, at that cost; all bends if they fit.

    A set that is taken whole costs one number for each member, since nothing in it was chosen by the outcomes.
    """
    slopes: list[Feature] = [(term,) for term in np.flatnonzero(allowance.basis.shape != BEND).tolist()]
    bends: list[Feature] = [(term,) for term in np.flatnonzero(allowance.basis.shape == BEND).tolist()]
    named = sum(3 if _is_product(feature) else 1 for feature in clear)
    chosen, room = list(clear), allowance.most_parameters - 1 - named + len(clear)
    numbers, slopes = allowance.numbers - CLEAR_TERM_COST * len(clear), [each for each in slopes if each not in clear]
    if has_slopes := len(slopes) <= _MOST_FOR_SLOPES * min(numbers, room - len(chosen)):
        chosen, numbers = chosen + slopes, numbers - len(slopes)
    for feature in found:
        slots = 3 if _is_product(feature) and not has_slopes else 1
        if feature not in chosen and numbers >= max(cost, slots) and len(chosen) + slots <= room:
            chosen, numbers, room = [*chosen, feature], numbers - max(cost, slots), room - slots + 1
    bends = [feature for feature in bends if feature not in chosen]
    return [*chosen, *bends] if has_slopes and len(bends) <= min(numbers, room - len(chosen)) else chosen


def _is_product(feature: Feature) -> bool:
    """One names its two terms as well, and so counts as three parameters."""
    return isinstance(feature, tuple) and len(feature) == 2

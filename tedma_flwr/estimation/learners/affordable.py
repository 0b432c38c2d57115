"""Spending a leak budget on the features of a function."""

import numpy as np

from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.adjustment.search import Feature
from tedma_flwr.portable.basis import BEND

_MOST_FOR_SLOPES = 0.7  # of the budget, so that something is left for what the slopes miss


def affordable_features(allowance: Allowance, found: list[Feature], cost: float) -> list[Feature]:
    """All slopes and levels if they fit; then the features `found`, in order, at that cost; then all bends if they fit.

    A set that is taken whole costs one number for each member, since nothing in it was chosen by the outcomes.
    """
    slopes: list[Feature] = [(term,) for term in np.flatnonzero(allowance.basis.shape != BEND).tolist()]
    bends: list[Feature] = [(term,) for term in np.flatnonzero(allowance.basis.shape == BEND).tolist()]
    room = allowance.most_parameters - 1
    chosen = slopes if len(slopes) <= _MOST_FOR_SLOPES * min(allowance.numbers, room) else []
    numbers, has_slopes = allowance.numbers - len(chosen), len(chosen) == len(slopes)
    for feature in found:
        slots = 3 if isinstance(feature, tuple) and len(feature) == 2 and not has_slopes else 1  # a product names two
        if feature not in chosen and numbers >= max(cost, slots) and len(chosen) + slots <= room:
            chosen, numbers, room = [*chosen, feature], numbers - max(cost, slots), room - slots + 1
    bends = [feature for feature in bends if feature not in chosen]
    return [*chosen, *bends] if has_slopes and len(bends) <= min(numbers, room - len(chosen)) else chosen

"""Values so far from the others that they are probably mistakes."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats

_WIDTHS = 6
_ROWS_JUDGED = 20_000


def is_wild(values: Floats) -> Bools:
    """The values that lie over six times the width of the middle nine tenths beyond it."""
    some = values[:: 1 + len(values) // _ROWS_JUDGED]
    ordered = np.sort(some[~np.isnan(some)])
    if len(ordered) < 16:
        return np.zeros(len(values), bool)
    tail = max(2, len(ordered) // 20)
    low, high = ordered[tail], ordered[-1 - tail]
    reach = _WIDTHS * (high - low)
    if not reach:  # nearly all share one value, so the others set the scale
        others = np.abs(ordered[ordered != low] - low)
        reach = _WIDTHS**2 * np.median(others) if len(others) > 2 else np.inf
    return np.asarray((values < low - reach) | (values > high + reach))

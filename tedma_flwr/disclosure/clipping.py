"""Clipping outcomes, so that no one patient can dominate a model that leaves."""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import robust_range, tail_ranks

_HEAVIEST = 5.0  # the largest ratio between two tail quantiles that is taken as real
_GRAINS = 4  # a count this many steps beyond the common ones is still ordinary
_COSTS_APART = 8.0  # among mostly zero costs, none stays above this many times the third largest
_DOMINANT = 3  # the spread is judged as if no outcome lay farther out than the third farthest


def clip_extremes(outcome: Floats) -> Floats:
    """Pull in outcomes far beyond the others, so that one patient cannot dominate a fit.

    Every site's clipping biases its estimate the same way, so the fences allow for a tail as heavy as a power law.
    """
    values, counts = np.unique(outcome, return_counts=True)
    if len(values) <= 2:  # rare events are not outliers
        return outcome
    # Where most costs are zero, the others alone show how large a cost can be.
    ordered = np.sort(outcome[outcome != values[np.argmax(counts)]] if counts.max() > len(outcome) / 4 else outcome)
    centre, (low, high) = float(np.median(outcome)), robust_range(ordered)
    outer, inner, stretch = tail_ranks(len(ordered))
    fences = [centre, low - (high - low) / 10, high + (high - low) / 10]
    # Counts tie at both ranks, which shows no tail at all. A few steps further is still an ordinary count.
    common = np.unique(np.append(ordered[outer - 1 : len(ordered) - outer + 1], centre))
    grain = np.diff(common).min() if len(common) > 1 else 0.0
    fences += [common[0] - _GRAINS * grain, common[-1] + _GRAINS * grain]
    for far, near in (ordered[[outer - 1, inner - 1]] - centre, ordered[[-outer, -inner]] - centre):
        if near and far / near > 1:
            fences.append(centre + far * min(far / near, _HEAVIEST) ** stretch)
    # With few rows those fences lie far out, so no one outcome may make up over a third of the spread either.
    squares = np.sort((outcome - centre) ** 2)
    # Among a few costs one always does, so there the limit is a multiple of the third largest.
    among_few = _COSTS_APART**2 * squares[-_DOMINANT] * (counts.max() > len(outcome) / 2)
    reach = np.sqrt(max(np.minimum(squares, squares[-_DOMINANT]).sum() / 2, among_few)) or np.inf
    return np.clip(outcome, max(min(fences), centre - reach), min(max(fences), centre + reach))


def has_far_outcome(recorded: Floats, clipped: Floats) -> bool:
    """Whether clipping more than halved some outcome's distance from the rest."""
    centre = np.median(clipped)
    return bool(np.any(np.abs(recorded - centre) > 2 * np.abs(clipped - centre)))

"""For a time to an event: the periods into which every site cuts follow-up, and what a donor sends about them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.portable.archive import ArrayReader

PERIOD_EDGES = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2])
"""In horizons. Events after the horizon do not count toward the effect, but they too show who benefits."""
PERIODS = len(PERIOD_EDGES) - 1


@dataclass(frozen=True)
class FollowUp:
    """`reach` is the coarse share of each period for which the average patient was followed.

    For each period that it reached, but the last, `value` is the score of the log hazard ratio's differing between that
    period and the later ones. Its variance, and the `noise` added to it, are as for the scores on terms.
    """

    reach: Floats
    value: Floats
    noise: Floats

    @classmethod
    def read(cls, reader: ArrayReader) -> Self:
        """A validated follow-up."""
        reach = reader.floats("reach", PERIODS, least=0.0)
        reader.require(bool(reach[0] > 0 and reach.max() <= 1), "reach is out of range")
        contrasts = int(np.count_nonzero(reach)) - 1
        return cls(reach, reader.floats("value", contrasts), reader.floats("noise", contrasts, least=0.0))


def period_contrasts(share: Floats) -> Floats:
    """Periods by contrasts: each period that has a share against the later ones, with mean 0 and variance 1."""
    share, reached = share / share.sum(), np.flatnonzero(share > 0)
    contrasts = np.zeros((len(share), len(reached) - 1))
    for number, period in enumerate(reached[:-1]):
        this, later = share[period], share[period + 1 :].sum()
        contrasts[period, number], contrasts[period + 1 :, number] = 1 / this, -1 / later
        contrasts[:, number] /= np.sqrt(1 / this + 1 / later)
    return contrasts

"""A site's own limits on what may leave it."""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.types import Bools

ROWS_PER_PARAMETER = 3


@dataclass(frozen=True)
class Policy:
    """`min_arm` is the least rows in each arm, for the site and for every leaf, level and hinge of its model.

    `min_events` is the least rows whose outcome differs from the commonest one.
    """

    min_arm: int = 10
    min_events: int = 3

    def allows(self, treated: Bools) -> bool:
        """Whether a group of rows, given by their arms, is large enough to stand on."""
        count = int(np.count_nonzero(treated))
        return min(count, len(treated) - count) >= self.min_arm

    def allows_split(self, treated: Bools, side: Bools) -> bool:
        """Whether both a group and the rest are large enough: a model gives away the one with the other."""
        return self.allows(treated[side]) and self.allows(treated[~side])

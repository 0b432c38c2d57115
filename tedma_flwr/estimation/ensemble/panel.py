"""The donors' models evaluated on some rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.portable.model import PortableModel


@dataclass(frozen=True)
class DonorEffects:
    """Rows by donors: each donor's estimate, and whether the row lies in the range that the donor has seen."""

    effects: Floats
    seen: Bools

    @classmethod
    def of(cls, donors: Sequence[PortableModel], X: Floats) -> Self:
        """Evaluate every donor on X."""
        effects, seen = np.empty((len(X), len(donors))), np.empty((len(X), len(donors)), bool)
        for number, donor in enumerate(donors):
            effects[:, number], seen[:, number] = donor.function.predict(X), donor.has_seen(X)
        return cls(effects, seen)

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        return type(self)(self.effects[rows], self.seen[rows])

    def of_donors(self, which: Bools) -> Self:
        """Some of the donors."""
        return self if which.all() else type(self)(self.effects[:, which], self.seen[:, which])


@dataclass(frozen=True)
class Claims:
    """What the donors say of themselves, with a cap on what any one claim can earn."""

    variance: Floats
    size: Floats

    @classmethod
    def of(cls, donors: Sequence[PortableModel], own_variance: float, own_size: int) -> Self:
        """No donor counts for more than about ten typical sites, the target among them."""
        variance = np.array([donor.variance for donor in donors])
        size = np.array([donor.size for donor in donors], float)
        typical = np.median(np.append(variance, own_variance)) or 1.0
        floored = np.clip(variance, typical / 10, typical * 1e6)
        return cls(floored, np.minimum(size, 10 * np.median(np.append(size, own_size))))

    @property
    def share(self) -> Floats:
        """Each donor's share of all the donors' precision."""
        return np.asarray(1 / self.variance / np.sum(1 / self.variance))

"""What a donor whose rows have weights or clusters says of them, from version 3 on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.portable.archive import ArrayReader

LARGEST_EFFECT = 2.0**20


@dataclass(frozen=True)
class DesignEffects:
    """The factors by which sampling variances exceed the one that the payload states, which is for independent rows.

    Attributes:
        average: That of the average effect.
        clusters: About how many clusters stand behind it, or 0 if there are none.
        terms: That of a score on each of the study's terms. If it is empty, all have the average's.
    """

    average: float
    clusters: float
    terms: Floats

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {name: np.array(value, float) for name, value in vars(self).items()}

    @classmethod
    def read(cls, reader: ArrayReader, terms: int) -> Self:
        """Validated factors, for a basis of that many terms."""
        average, clusters = float(reader.floats("average", least=1.0)), float(reader.floats("clusters", least=0.0))
        by_term = reader.floats("terms", None, least=1.0)
        in_range = by_term.max(initial=average) <= LARGEST_EFFECT and (clusters == 0 or 1 <= clusters <= 1e9)
        reader.require(in_range and len(by_term) in (0, terms), "a design effect or the count of clusters is not valid")
        return cls(average, clusters, by_term)

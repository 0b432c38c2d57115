"""The estimate averaged over the target's rows: as they are, or with some covariates set (partial dependence)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.inference.estimate import Estimate
from tedma_flwr.estimation.model.averaging import Averaging

Setting: TypeAlias = dict[int, float]
"""Values for some encoded columns."""


@dataclass(frozen=True)
class Averages:
    """A row for each setting: the mean effect, each site's mean weight and effect, and the posterior of the mean."""

    averaging: Averaging
    effect: Floats
    weights: Floats
    site_effects: Floats
    centre: Floats
    draws: Floats

    def estimates(self) -> list[Estimate]:
        """Each setting's effect."""
        lows, highs = self.averaging.interval_from(self.effect, self.centre, self.draws, 0.05)
        errors = np.sqrt(np.mean((self.draws - self.effect[:, None]) ** 2, axis=1))
        columns = (values.tolist() for values in (self.effect, errors, lows, highs))
        return [
            Estimate(estimate=effect, se=se, low=low, high=high) for effect, se, low, high in zip(*columns, strict=True)
        ]


def averages_over(
    averaging: Averaging, X: Floats, settings: Sequence[Setting] = ({},), sampling: Sampling = SIMPLE
) -> Averages:
    """The averages over the rows of X under each setting, which all name the same columns."""
    columns = list(settings[0])
    values = np.array([[setting[column] for column in columns] for setting in settings])
    sums, weight = list[Floats](), sampling.weighted(np.ones(len(X)))
    for cells in averaging.chunks(len(X) * len(settings)):
        setting, row = np.divmod(np.arange(cells.start, min(cells.stop, len(X) * len(settings))), len(X))
        rows = X[row]
        rows[:, columns] = values[setting]
        decomposed = averaging.decompose(rows)
        parts = (decomposed.effect, decomposed.weights, decomposed.site_effects, *averaging.posterior(rows))
        sums = sums or [np.zeros((len(settings), *part.shape[1:])) for part in parts]
        for number in np.unique(setting):
            start, stop = np.searchsorted(setting, [number, number + 1])
            for total, part in zip(sums, parts, strict=True):
                total[number] += weight[row[start:stop]] @ part[start:stop]
    return Averages(averaging, *(total / len(X) for total in sums))

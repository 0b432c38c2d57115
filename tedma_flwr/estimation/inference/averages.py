"""The estimate averaged over the target's rows: as they are, or with some covariates set to given values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.inference.fit import Averaging
from tedma_flwr.estimation.inference.own_rows import Estimate, with_interval

Setting: TypeAlias = dict[int, float]
"""Values for some encoded columns."""


@dataclass(frozen=True)
class Averages:
    """A row for each setting: the mean effect, each site's mean weight and effect, and the two bands' mean factors."""

    averaging: Averaging
    effect: Floats
    weights: Floats
    site_effects: Floats
    local: Floats
    borrowed: Floats

    def estimate(self, number: int, pointwise: bool = False) -> Estimate:
        """One setting's effect. Along a covariate it is `pointwise`: what the bands leave out does not average away."""
        variance = self._variance(self.local[number], self.borrowed[number], self.weights[number], pointwise)
        return with_interval(self.effect[number], np.sqrt(variance))

    def chance_of_flat(self, ordered: bool) -> float:
        """The p-value of any setting differing from the others or, if they are `ordered`, of a trend along them."""
        count = len(self.effect)
        apart = (np.eye(count) * count - 1) / (count - 1)
        chance = min(map(self._chance_of_none, apart)) * (count if count > 2 else 1)
        if ordered and count > 2:
            trend = np.linspace(-1, 1, count)
            chance = 2 * min(chance, self._chance_of_none(trend / trend.clip(0).sum()))
        return min(1.0, chance)

    def _chance_of_none(self, contrast: Floats) -> float:
        variance = self._variance(contrast @ self.local, contrast @ self.borrowed, self.weights.mean(axis=0), True)
        return float(2 * ndtr(-abs(contrast @ self.effect) / np.sqrt(variance or np.inf)))

    def _variance(self, local: Floats, borrowed: Floats, weights: Floats, pointwise: bool) -> float:
        bands = self.averaging.bands
        return (
            bands.average_variance(local, borrowed, weights[self.averaging.usable]) + pointwise * bands.unmodelled / 4
        )


def averages_over(averaging: Averaging, X: Floats, settings: Sequence[Setting] = ({},)) -> Averages:
    """The averages over the rows of X under each setting, which all name the same columns."""
    columns = list(settings[0])
    values = np.array([[setting[column] for column in columns] for setting in settings])
    sums: list[Floats] = []
    for cells in averaging.chunks(len(X) * len(settings)):
        setting, row = np.divmod(np.arange(cells.start, min(cells.stop, len(X) * len(settings))), len(X))
        rows = X[row]
        rows[:, columns] = values[setting]
        account = averaging.account(rows)
        factors = averaging.bands.factors(rows, account.effects[:, averaging.usable])
        parts = (account.effect, account.weights, account.effects, *factors)
        sums = sums or [np.zeros((len(settings), *part.shape[1:])) for part in parts]
        present, starts = np.unique(setting, return_index=True)
        for total, part in zip(sums, parts, strict=True):
            total[present] += np.add.reduceat(part, starts)
    return Averages(averaging, *(total / len(X) for total in sums))

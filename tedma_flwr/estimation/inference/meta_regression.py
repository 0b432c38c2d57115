"""A random-effects regression of the sites' average effects on facts about the sites, with no prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.inference.estimate import Estimate, with_interval


@dataclass(frozen=True)
class MetaRegression:
    """The `slopes` by column, and the `spread`: the standard deviation of the true effects about the regression."""

    slopes: dict[int, Estimate]
    spread: float

    @classmethod
    def of(cls, effects: Floats, errors: Floats, columns: Floats) -> Self | None:
        """With Paule and Mandel's spread and Student's intervals. None if the sites are too few for the columns.

        A column that is constant among these sites, or follows from earlier ones, has no slope.
        """
        design, used, unit = np.ones((len(effects), 1)), list[int](), float(np.median(errors))
        for place, column in enumerate((columns - columns.mean(axis=0)).T):
            if np.linalg.matrix_rank(wider := np.column_stack([design, column]), 1e-6) > design.shape[1]:
                design, used = wider, [*used, place]
        if (freedom := len(effects) - design.shape[1]) < 1 or not used:
            return None

        def fitted(variance: float) -> tuple[Floats, Floats, float]:
            weight = 1 / (errors**2 + variance * unit**2)
            covariance = np.asarray(np.linalg.inv(design.T * weight @ design), float)
            coefficients = covariance @ (weight * effects @ design)
            return coefficients, covariance, float(weight @ (effects - design @ coefficients) ** 2) - freedom

        largest = len(effects) * np.ptp(effects) ** 2 / unit**2 + 1
        variance = brentq(lambda each: fitted(each)[2], 0, largest) if fitted(0)[2] > 0 else 0.0
        coefficients, covariance, _ = fitted(variance)
        slopes = zip(used, coefficients[1:], np.sqrt(covariance.diagonal()[1:]), strict=True)
        return cls({at: with_interval(slope, se, freedom) for at, slope, se in slopes}, float(np.sqrt(variance)) * unit)


def apart_from_target(effects: Floats, errors: Floats, columns: Floats) -> Floats:
    """By how much each donor's effect should differ from the target's, given the slopes that are beyond doubt.

    `effects` and `errors` are the donors', and `columns` has the target's row first.
    """
    found = MetaRegression.of(effects, errors, columns[1:]) if columns[1:].size else None
    slopes = np.zeros(columns.shape[1])
    for at, slope in found.slopes.items() if found else ():
        slopes[at] = slope["estimate"] * (slope["low"] * slope["high"] > 0)
    return np.asarray((columns[1:] - columns[0]) @ slopes)

"""Generalised linear models with shrunk coefficients, fitted by reweighted least squares."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from tedma_flwr.base.blocks import blocks
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.adjustment.shrinkage import NormalEquations, Shrunk, shrink
from tedma_flwr.estimation.outcomes import OutcomeKind

_MOST_STEPS = 10
_LONGEST_STEP = 2.0  # on a log scale, beyond which the linear approximation misleads
_SETTLED = 0.02
_RIDGE = 0.2  # on a log scale: keeps a coefficient finite where all events fall on one side of a covariate


@dataclass(frozen=True)
class Glm:
    """A fitted model, with the weighted regression of its last step. The design's first column is the constant."""

    level: float
    fit: Shrunk
    design: Floats
    root_weight: Floats
    response: Floats
    family: Ints
    priors: Floats
    kind: OutcomeKind
    sampling: Sampling

    @classmethod
    def of(
        cls,
        design: Floats,
        outcome: Floats,
        kind: OutcomeKind,
        family: Ints,
        priors: Floats,
        weight: Floats | None = None,
        sampling: Sampling = SIMPLE,
    ) -> Self:
        """Fit `kind.link(mean) = level + design @ coefficients`. A row's variance is over its `weight`."""
        if sampling.weight is not None:  # scaled to what the rows are worth, on which the shrinkage depends
            weight = sampling.weighted(np.ones(len(outcome)) if weight is None else weight)
            residual = (outcome - np.average(outcome, weights=weight)) * np.sqrt(weight / sampling.weight)
            weight = weight / sampling.effect_of_weights(residual)
        level = float(kind.link(np.array([np.average(outcome, weights=weight)]))[0])
        linear = np.zeros(len(outcome))
        for _ in range(_MOST_STEPS):
            mean = kind.mean(level + linear)
            slope = kind.effect_scale(mean)
            root_weight, response = (
                slope / np.sqrt(kind.variance(mean) / (1 if weight is None else weight)),
                linear + (outcome - mean) / slope,
            )
            parts = (
                NormalEquations.of(design[rows] * root_weight[rows, None], response[rows] * root_weight[rows])
                for rows in blocks(*design.shape)
            )
            fit = _solve(reduce(add, parts), family, priors, kind)
            step = design @ fit.coefficients - linear
            if kind.ratio is None or np.sqrt(np.mean(step**2)) < _SETTLED:
                break
            linear += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return cls(level, fit, design, root_weight, response, family, priors, kind, sampling)

    def without_folds(self, fold: Ints) -> Floats:
        """Folds by coefficients: the last step, repeated without each fold's rows."""
        design, response = self.design * self.root_weight[:, None], self.response * self.root_weight
        if self.sampling.cluster is not None:  # the fit's own residuals hide how alike rows are, if clusters are few
            design, response = self.sampling.decorrelated(
                design, response, response, response - design @ self.fit.coefficients
            )
        whole = NormalEquations.of(design, response)
        others = (whole - NormalEquations.of(design[fold == out], response[fold == out]) for out in np.unique(fold))
        return np.array([_solve(each, self.family, self.priors, self.kind).coefficients for each in others])

    def refined(self, parts: Iterable[tuple[Floats, Floats, Floats, Ints]], design_effect: float) -> Floats:
        """The same for a model of some rows, by one step of Newton's method on all of them.

        The `parts` hold their design, outcomes, weights and folds. The curvature is that on the model's own rows,
        which spares a product of all rows with themselves, and leaves an error of the second order.
        """
        kind, start, sums = self.kind, self.fit.coefficients, dict[int, Floats]()
        for design, outcome, weight, fold in parts:
            mean = kind.mean(self.level + design @ start)
            slope, precision = kind.effect_scale(mean), weight / design_effect / kind.variance(mean)
            for number in np.unique(fold).tolist():
                its = precision * (fold == number)
                totals = [its @ slope**2, its @ (outcome - mean) ** 2, np.sum(fold == number)]
                sums[number] = sums.get(number, 0.0) + np.append(its * slope * (outcome - mean) @ design, totals)
        weighted, fits = self.design * self.root_weight[:, None], []
        curvature = weighted.T @ weighted / np.sum(self.root_weight**2)
        for out in sorted(sums):
            gradient, (mass, squares, rows) = np.split(np.sum([*sums.values()], axis=0) - sums[out], [-3])
            gram = mass * curvature
            total = float(squares + 2 * start @ gradient + start @ gram @ start)
            equations = NormalEquations(gram, gram @ start + gradient, total, int(rows))
            fits.append(_solve(equations, self.family, self.priors, kind).coefficients)
        return np.array(fits)


def _solve(equations: NormalEquations, family: Ints, priors: Floats, kind: OutcomeKind) -> Shrunk:
    if kind.ratio is not None:
        equations = replace(equations, gram=equations.gram + _RIDGE * np.eye(len(family)))
    return shrink(equations, family, priors, noise=1.0 if kind.variance_is_known else None)

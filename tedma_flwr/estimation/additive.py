"""Additive models, with a product of two covariates wherever the evidence for one is strong."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.shrinkage import FLAT, Shrunk, shrink
from tedma_flwr.portable.terms import Terms

_SLOPES = np.array([1.0, 0.6, 0.6, 0.6, 0.4, 0.3, 0.2, 0.05, 0.01, 0.01])
_HINGES = np.array([1.5, 0.8, 0.6, 0.5, 0.3, 0.1, 0.05, 0.02, 0.01, 0.01])
PRIORS = np.array([FLAT, _SLOPES, _HINGES, _SLOPES])  # families: constant, slopes and levels, hinges, pairs
_MOST_PAIRS = 6


def fit_additive(
    basis: Basis,
    X: Floats,
    outcome: Floats,
    multipliers: Sequence[Floats],
    minimums: GroupMinimums,
    most_parameters: int | None = None,
) -> list[Terms]:
    """Functions f such that `outcome` is about the sum of `multiplier * f(X)`.

    With `most_parameters`, the weakest blocks are dropped until each function has no more than that.
    """
    values = basis.ramps.values(X)
    parts = [_Part(basis, values, multiplier) for multiplier in multipliers]
    fit, residual = _fit(parts, outcome)
    found = [part.add_pairs(residual, fit.noise, minimums) for part in parts]
    if any(found):
        _fit(parts, outcome)
    if most_parameters is not None and sum(part.drop_weakest(most_parameters) for part in parts):
        _fit(parts, outcome)
    return [part.terms() for part in parts]


class _Part:
    """The design columns of one function: a constant, the basis, then pairs. `kept` marks those in use."""

    def __init__(self, basis: Basis, values: Floats, multiplier: Floats) -> None:
        self.basis, self.values, self.multiplier = basis, values, multiplier
        self.design = np.column_stack([np.ones(len(values)), (values - basis.mean) @ basis.transform])
        self.block = np.concatenate([[0], basis.block + 1])
        self.family = np.concatenate([[0], basis.is_hinge + 1])
        self.kept = np.ones(len(self.block), bool)
        self.coefficients = np.zeros(len(self.block))
        self.pairs: Ints = np.zeros((0, 2), np.int64)
        self.pair_mean, self.pair_scale = np.zeros(0), np.zeros(0)

    def add_pairs(self, residual: Floats, noise: float, minimums: GroupMinimums) -> bool:
        """Add the products whose score test passes a bar that rises with the number tried."""
        plain = np.flatnonzero(~self.basis.is_hinge)
        centred = self.values[:, plain] - self.basis.mean[plain]
        score = (centred * (self.multiplier * residual)[:, None]).T @ centred
        squares = centred**2
        # The larger of the plain and the sandwich variance, so that one wild outcome finds no pair.
        variance = np.maximum(
            noise * (squares * (self.multiplier**2)[:, None]).T @ squares,
            (squares * ((self.multiplier * residual) ** 2)[:, None]).T @ squares,
        )
        first, second = np.nonzero((self.basis.covariate[plain, None] < self.basis.covariate[plain]) & (variance > 0))
        statistic = (score[first, second] ** 2 / variance[first, second]).round(6)  # twins tie in any unit
        order = np.argsort(-statistic, kind="stable")[: 4 * _MOST_PAIRS]
        order = order[statistic[order] > 2 * np.log(max(len(first), 1)) + 3]
        if not len(order):
            return False
        active = self.basis.ramps.active(self.values)
        pairs = [
            (a, b)
            for a, b in zip(plain[first[order]], plain[second[order]], strict=True)
            if minimums.allows_pair(active[:, a], active[:, b])
        ]
        self.pairs = np.array(pairs[:_MOST_PAIRS], np.int64).reshape(-1, 2)
        products = np.prod(self.values[:, self.pairs] - self.basis.mean[self.pairs], axis=2)
        self.pair_mean, self.pair_scale = products.mean(axis=0), products.std(axis=0)
        self.design = np.column_stack([self.design, (products - self.pair_mean) / self.pair_scale])
        count = len(self.pairs)
        self.block = np.concatenate([self.block, self.block[-1] + 1 + np.arange(count)])
        self.family = np.concatenate([self.family, np.full(count, 3)])
        self.kept = np.ones(len(self.block), bool)
        return count > 0

    def drop_weakest(self, most: int) -> bool:
        """Keep the blocks that explain most for each parameter. A hinge or a pair brings its slopes along."""
        if len(self.block) <= most:
            return False
        members = [np.flatnonzero(self.block == block) for block in range(self.block[-1] + 1)]
        strength = [np.var(self.design[:, own] @ self.coefficients[own]) / len(own) for own in members]
        self.kept = np.arange(len(self.block)) == 0
        for block in np.argsort(strength, kind="stable")[::-1]:
            wanted, start = self.kept.copy(), members[block][0]
            wanted[members[block]] = True
            if self.family[start] == 2:
                wanted[start - 1] = True
            elif self.family[start] == 3:
                parents = self.basis.block[self.pairs[start - 1 - len(self.basis.block)]]
                wanted |= np.isin(self.block, parents + 1)
            if wanted.sum() <= most:
                self.kept = wanted
        return True

    def terms(self) -> Terms:
        """The fitted function, on the ramps themselves."""
        basis, count = self.basis, len(self.basis.block)
        slope = basis.transform @ self.coefficients[1 : 1 + count]
        pair_slope = self.coefficients[1 + count :] / self.pair_scale
        means = basis.mean[self.pairs]
        constant = self.coefficients[0] - slope @ basis.mean + pair_slope @ (means.prod(axis=1) - self.pair_mean)
        np.subtract.at(slope, self.pairs, pair_slope[:, None] * means[:, ::-1])
        used, used_pairs = np.flatnonzero(self.kept[1 : 1 + count]), self.kept[1 + count :]
        pairs = np.searchsorted(used, self.pairs[used_pairs])
        return Terms(float(constant), basis.ramps.take(used), slope[used], pairs, pair_slope[used_pairs])


def _fit(parts: list[_Part], outcome: Floats) -> tuple[Shrunk, Floats]:
    design = np.column_stack([part.design[:, part.kept] * part.multiplier[:, None] for part in parts])
    stride = max(len(part.block) for part in parts)
    block = np.concatenate([part.block[part.kept] + number * stride for number, part in enumerate(parts)])
    family = np.concatenate([part.family[part.kept] + number * len(PRIORS) for number, part in enumerate(parts)])
    fit = shrink(design, outcome, block, family, np.tile(PRIORS, (len(parts), 1)))
    shares = np.split(fit.coefficients, np.cumsum([part.kept.sum() for part in parts])[:-1])
    for part, share in zip(parts, shares, strict=True):
        part.coefficients = np.zeros(len(part.block))
        part.coefficients[part.kept] = share
    return fit, outcome - design @ fit.coefficients

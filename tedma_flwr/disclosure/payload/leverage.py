"""Bounding each row's leverage in all that can be solved from a payload's numbers together.

A number is a sum over rows, `column @ outcomes`. With columns A of length 1 and added noise V, the best combination of
the numbers explains the share `a (A'A + V)^-1 a'` of the outcome of the row a. That is the row's leverage. The leak
budget limits its mean. The study's author chooses the columns, so its largest value needs a limit too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tedma_flwr.base.blocks import blocks
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import robust_range
from tedma_flwr.portable.basis import BEND, Basis
from tedma_flwr.portable.reference import Number, Reference

LEAST_NOISE = 0.04
"""On every number, times its sampling variance. With none, who knows the other rows could solve for the last."""
FEWEST_IN_A_BEND = 5.0
_LEAST_WEIGHT = 0.35  # below this, noise on the row's terms costs less than weighting it down
_FEW_ROWS = 3  # so many may be weighted down without limit, so that no one row decides a noise level
_ALONE = 0.3  # a row with more leverage than this shares some combination of the terms with two others at most
_NOISE_STEP = 1.25  # noise rises in such steps, so that its level shows little of the covariates
_UNSTATED = 0.1  # of a score's variance: how much the weights may add to it before its stated noise must rise
_SLACK = 1.02


def within_own_range(X: Floats, reference: Reference) -> Floats:
    """X with each number pulled in to where the site's own values end, however wide the study's range is.

    X itself is changed, since a registry has no memory to spare for a copy.
    """
    for covariate, (column, *_) in reference:
        values = X[:, column]
        if isinstance(covariate, Number) and np.count_nonzero(~np.isnan(values)) > 1:
            low, high = robust_range(np.sort(values[~np.isnan(values)]).clip(covariate.low, covariate.high))
            low, high = low - (high - low) / 10, high + (high - low) / 10
            values.clip(low if low > covariate.low else None, high if high < covariate.high else np.inf, out=values)
    return X


def stands_alone(basis: Basis, X: Floats) -> Bools:
    """The rows that some combination of these terms singles out, as two covariates do that differ in one patient.

    They are left out. Noise would hide their outcomes, but its level would show that they are there.
    """
    columns = basis.take(basis.shape != BEND).standardised(X)
    leverage = leverages(lambda rows: columns.values(X[rows]), len(X), len(columns.mean))
    # Where terms are many, every row has much leverage.
    return np.asarray(leverage > min(max(_ALONE, 4 * leverage.mean()), 0.6 + leverage.mean()))


def leverages(columns_at: Callable[[slice], Floats], rows: int, width: int) -> Floats:
    """Each row's, in columns that are made a block of rows at a time."""
    gram = np.sum([each.T @ each for each in map(columns_at, blocks(rows, width))], axis=0)
    mixing = _mixing(gram)
    return np.concatenate([np.sum((columns_at(each) @ mixing) ** 2, axis=1) for each in blocks(rows, width)])


def rests_on_many(basis: Basis, X: Floats, least: float = FEWEST_IN_A_BEND) -> Bools:
    """Which terms rest on `least` rows or more, once they are standardised as a score is.

    A bend is then what the terms before it leave, and that can be one patient. One that is left with nobody goes too,
    or its being there would show that patient.
    """
    return np.concatenate([_rests_on_many(basis.take(its), X, least) for its in basis.in_blocks(len(X))])


def _rests_on_many(basis: Basis, X: Floats, least: float) -> Bools:
    kept = np.ones(len(basis), bool)
    while np.any(basis.shape[kept] == BEND):
        some = basis.take(kept)
        squares = some.standardised(X).values(X) ** 2
        rows = squares.sum(axis=0) ** 2 / np.maximum(np.sum(squares**2, axis=0), 1e-100)
        thin = np.flatnonzero(kept)[(rows < least) & (some.shape == BEND)]
        if not len(thin):
            break
        kept[thin[np.unique(basis.covariate[thin], return_index=True)[1]]] = False  # that changes the later bends
    return kept


@dataclass(frozen=True)
class Sums:
    """Scores that are about to be taken: for each of the `terms`, the sum of `term * multiplier * residual`.

    Attributes:
        terms: Rows by terms, standardised.
        multiplier: For each row. For an effect, the treatment less its propensity.
        fitted: Rows by features: what the residual has been fitted on, with the constant.
        noise: What the payload states, as a multiple of each score's sampling variance.
        from_weights: The part of that which comes of weighting rows down, and so need not be added.
    """

    terms: Floats
    multiplier: Floats
    fitted: Floats
    noise: Floats
    from_weights: Floats | float = 0.0

    @property
    def added(self) -> Floats:
        """The noise to draw."""
        return np.asarray(np.maximum(self.noise - self.from_weights, LEAST_NOISE * (self.noise > 0)))


def bounded(parts: Sequence[Sums], most: float, made_up: int = 0) -> list[Sums]:
    """The same scores, with terms and noise that keep every row's leverage over all parts to `most`.

    A row that stands out is weighted down, and the terms are then mixed so that any effect along them still has the
    same scores. Where that is not enough, as for a rare level, the terms at fault get more noise. The last
    rows may be `made_up`, and need no bound.
    """
    if not any(len(part.noise) for part in parts):
        return list(parts)
    frames = [_Frame.of(part) for part in parts]
    fitted = np.sum([np.sum(frame.fitted**2, axis=1) for frame in frames], axis=0)
    room = most - np.minimum(fitted, 0.8 * most)  # `noise_for_fit` holds the fit's own leverage to the rest
    room[len(room) - made_up :] = np.inf
    noise, ends = np.concatenate([part.noise for part in parts]), np.cumsum([len(part.noise) for part in parts])[:-1]
    plain = sum_of_squares = np.concatenate([np.sum(frame.columns(frame.free) ** 2, axis=0) for frame in frames])
    while True:
        weight, least = np.ones(len(room)), np.full(len(room), _LEAST_WEIGHT)
        for turn in range(4):
            terms = [frame.weighted(weight) for frame in frames]
            columns = np.hstack([frame.columns(each) for frame, each in zip(frames, terms, strict=True)])
            sum_of_squares = np.sum(columns**2, axis=0)
            excess = (sum_of_squares - plain).clip(0)
            pulls = _pulls(columns, np.maximum(noise - excess, LEAST_NOISE))
            over = pulls.sum(axis=1) / room
            if over.max() <= _SLACK:
                break
            if not turn:
                least[np.argsort(-over, kind="stable")[:_FEW_ROWS]] = 0.0
            weight = np.maximum(weight / np.where(least, np.sqrt(1.1 * over), 1.1 * over).clip(1), least)
        steps = 1.0 * (excess > noise + _UNSTATED)
        if over.max() > _SLACK:
            blame = (over - 1).clip(0) @ pulls
            steps += (blame >= blame.max() / 2) * np.ceil(np.log(over.max()) / np.log(_NOISE_STEP) / 3)
        if not steps.any():
            break
        noise = np.where(steps > 0, two_digits_up((1 + noise) * _NOISE_STEP**steps - 1), noise)
    return [
        replace(part, terms=part.terms + each - frame.free, noise=its_noise, from_weights=its_excess)
        for part, frame, each, its_noise, its_excess in zip(
            parts, frames, terms, np.split(noise, ends), np.split(excess, ends), strict=True
        )
    ]


def noise_for_fit(columns: Floats, room: Floats, rng: np.random.Generator) -> Floats:
    """Noise for the coefficients on orthonormal columns, in standard errors, that keeps each row within its `room`.

    Beyond the least noise, it is what would come of adding noise to the outcomes of the rows that stand out.
    """
    noise: Floats = np.sqrt(LEAST_NOISE) * rng.normal(size=columns.shape[1])
    solved = columns / (1 + LEAST_NOISE)
    leverage = np.sum(solved * columns, axis=1)
    while leverage[row := int(np.argmax(leverage / room))] > room[row]:
        variance = 1 / (0.95 * room[row]) - 1 / leverage[row]
        noise += np.sqrt(variance) * rng.normal() * columns[row]
        shared = solved @ columns[row]  # Sherman and Morrison's update
        factor = variance / (1 + variance * leverage[row])
        solved, leverage = solved - factor * np.outer(shared, solved[row]), leverage - factor * shared**2
    return noise


def orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns with the same span, and the matrix by which the given ones are multiplied to get them."""
    mixing = _mixing(columns.T @ columns)
    return columns @ mixing, mixing


def _mixing(gram: Floats) -> Floats:
    size = np.maximum(np.sqrt(gram.diagonal()), 1e-100)
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    vectors = vectors[:, values > 1e-9]
    # The symmetric root, which has no arbitrary signs: equal tables must get equal noise on any machine.
    return np.asarray(vectors / np.sqrt(values[values > 1e-9]) @ vectors.T / size[:, None])


def two_digits_up(noise: Floats) -> Floats:
    """Positive noise levels as a listing shows them."""
    power = 10.0 ** (1 - np.floor(np.log10(noise.clip(1e-9))))
    return np.asarray(np.ceil(noise * power - 1e-6) / power).round(9)


def _pulls(columns: Floats, noise: Floats) -> Floats:
    """Rows by numbers: each row's leverage, shared out among the numbers."""
    values, vectors = np.linalg.eigh(columns.T @ columns + np.diag(noise))
    return np.asarray((columns @ (vectors / np.sqrt(values) @ vectors.T)) ** 2)


@dataclass(frozen=True)
class _Frame:
    """One part's `unit` multiplier, its `fitted` columns made orthonormal, and its terms `free` of what was fitted."""

    unit: Floats
    fitted: Floats
    free: Floats

    @classmethod
    def of(cls, part: Sums) -> "_Frame":
        unit = (part.multiplier / np.linalg.norm(part.multiplier))[:, None]
        fitted, mixing = orthonormal(part.fitted * unit)
        return cls(unit, fitted, part.terms - part.fitted @ (mixing @ (fitted.T @ (part.terms * unit))))

    def columns(self, terms: Floats) -> Floats:
        """What each row's outcome adds to each score."""
        return np.asarray(terms * self.unit - self.fitted @ (self.fitted.T @ (terms * self.unit)))

    def weighted(self, weight: Floats) -> Floats:
        """The terms of a weighted least-squares fit, mixed so that they respond to any slopes as the plain ones do."""
        if weight.min() == 1:
            return self.free
        plain, ridge = self.free * self.unit, 1e-3 * np.eye(self.free.shape[1])
        mixing = np.linalg.solve(plain.T * weight @ plain + ridge, plain.T @ plain + ridge)
        return np.asarray(self.free * weight[:, None] @ mixing)

"""All sites' evidence on one common effect, as a single regression in which any function can be tried.

A donor's score is a sum over its patients, so the target can work out what it would be under any effect. A step that
no donor has named still shows in their slopes, bends and products. Here every donor is taken to have the study's case
mix, and a ratio stays on its working scale. That is enough to screen shapes, which are then read exactly.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.evidence.donors import NOISE_OF_A_FIND, Donors
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.products import factors_of, standard_products
from tedma_flwr.portable.shapes import Shape, shape_values, shapes_in

_MOST_DONORS, _MOST_OWN_ROWS = 200, 3000  # more would add little to a screen
_MOST_FOUND, _MOST_PAIRS = 150, 300
_LARGEST_SCORE = 30.0  # standard errors: an honest donor has anything larger in its function


@dataclass(frozen=True)
class PooledRegression:
    """`outcome` is the common effect, `whitened`, plus independent noise of variance 1.

    Attributes:
        X: The made-up patients, then the target's own.
        outcome: What the sites reported.
        found: The steps and products in the sites' functions.
        pairs: The pairs of columns whose products the donors scored.
        moments: From values on the made-up patients to what the donors' scores and finds come to.
        silence: The weight of the donors' functions where nothing else is known.
        own: The weight of each of the target's rows.
        own_fit: Orthonormal columns for what the target may have to itself: its level, and the size of its function.
        excess: By how much the square of each of its rows' residuals exceeds their variance.
    """

    X: Floats
    outcome: Floats
    found: list[Shape]
    pairs: Ints
    moments: Floats
    silence: float
    own: Floats
    own_fit: Floats
    excess: Floats

    @classmethod
    def of(cls, sample: Sample, own_function: Floats, own_shapes: list[Shape], donors: Donors, X: Floats) -> Self:
        """`own_function` holds what the target is sure of on its rows, and X are made-up patients."""
        silent_noise = donors.silent_noise
        is_used = np.argsort(np.argsort(donors.variance, kind="stable")) < _MOST_DONORS
        donors, silent_noise = donors.take(is_used), silent_noise[is_used]
        variance = donors.variance * donors.design_effect
        variance = variance.clip(np.median(variance) / 10)  # no one claim may settle it
        functions = donors.bank.predict(X) * donors.to_working
        found, pairs, moments, reported = _instruments(donors, variance, functions, X)
        quiet = 1 / (variance * (1 + silent_noise) * len(X))
        averaged = (functions - functions.mean(axis=0)) @ quiet / np.sqrt(quiet.sum())

        some = slice(None, None, 1 + len(sample) // _MOST_OWN_ROWS) if sample.tells_of_the_effect else slice(0)
        noise = np.sqrt(sample.working_variance * sample.treatment_information * sample.design_effect)
        own, residual = sample.treatment_residual[some] / noise, sample.working_residual[some] / noise
        apart = [own, own * own_function[some]] if np.ptp(own_function) else [own]
        own_fit = np.linalg.qr(np.transpose(apart)).Q
        outcome = np.concatenate([reported, averaged, residual - own_fit @ (residual @ own_fit)])
        squares = (sample.unexplained / sample.residual_scale)[some] ** 2 / noise**2
        rows, found = np.vstack([X, sample.X[some]]), list(dict.fromkeys([*own_shapes, *found]))
        return cls(rows, outcome, found, pairs, moments, float(np.sqrt(quiet.sum())), own, own_fit, squares - 1)

    def whitened(self, values: Floats) -> Floats:
        """The regressors for functions with these values on X."""
        made_up, own = np.split(values, [self.moments.shape[1]])
        made_up, own = made_up - made_up.mean(axis=0), own * self.own[:, None]
        return np.vstack([self.moments @ made_up, self.silence * made_up, own - self.own_fit @ (self.own_fit.T @ own)])

    def excess_variance(self, regressors: Floats) -> Floats:
        """What the scores of these gain from lying where the target's baseline fits badly, as in a sandwich."""
        return np.asarray(self.excess @ regressors[len(regressors) - len(self.excess) :] ** 2).clip(0)

    def variance(self, regressors: Floats) -> Floats:
        """Among the made-up patients, of the functions that have these."""
        start, rows = self.moments.shape
        return np.asarray(np.mean(regressors[start : start + rows] ** 2, axis=0) / self.silence**2)


def _instruments(
    donors: Donors, variance: Floats, functions: Floats, X: Floats
) -> tuple[list[Shape], Ints, Floats, Floats]:
    """The donors' finds and scored pairs; and their moments as one whitened set, with the map from a function to it."""
    reference = donors.population.reference
    finds = [shapes_in(each.function) for each in donors.evidence]
    found = list(dict.fromkeys(shape for shapes in finds for shape in shapes))[:_MOST_FOUND]
    named = np.unique(np.concatenate([[], *(each.scores.term for each in donors.evidence if each.scores)])).astype(int)
    scored = [list(map(tuple, each.products.pairs.tolist())) for each in donors.evidence]
    pairs = list(dict.fromkeys(pair for each in scored for pair in each))[:_MOST_PAIRS]
    places = {key: place for place, key in enumerate([*pairs, *found], len(named))}
    every = np.array(pairs, np.int64).reshape(-1, 2)
    columns = [reference.basis.ramps.take(named).values(X), standard_products(factors_of(reference), every, X)]
    values = np.column_stack([*columns, shape_values(found, X)])
    values -= values.mean(axis=0)
    size = np.where((spread := values.std(axis=0)) > 1e-12 * np.abs(values).max(axis=0, initial=0), spread, np.inf)
    values /= size
    gram, along = values.T @ values / len(X), values.T @ functions / len(X)

    @cache
    def transform(terms: tuple[int, ...]) -> Floats:
        """From the ramps, each of variance 1, to the standardised terms."""
        factor = np.nan_to_num(size[np.searchsorted(named, terms)], posinf=0.0)
        return np.asarray(factor[:, None] * reference.basis.take(np.array(terms, np.int64)).standardised(X).transform)

    information, score = np.zeros(gram.shape), np.zeros(len(gram))
    for number, donor in enumerate(donors.evidence):
        if donor.scores is None:
            continue
        terms, products = donor.scores.term, donor.products
        kept = np.array([pair in places for pair in scored[number]], bool)
        others = [places[key] for key in (*scored[number], *dict.fromkeys(finds[number])) if key in places]
        at, mixing = np.append(np.searchsorted(named, terms), others).astype(int), np.eye(len(terms) + len(others))
        mixing[: len(terms), : len(terms)] = transform(tuple(terms.tolist()))
        exact = np.zeros(len(others) - kept.sum())
        noise = np.concatenate([donor.scores.noise, products.noise[kept], exact + NOISE_OF_A_FIND])
        largest = _LARGEST_SCORE * np.sqrt(variance[number] * (1 + noise))
        left = np.concatenate([donor.scores.value, products.value[kept], exact]).clip(-largest, largest)
        covariance = variance[number] * (mixing.T @ gram[np.ix_(at, at)] @ mixing + np.diag(noise + 0.01))
        gain = np.linalg.solve(covariance, mixing.T).T
        information[np.ix_(at, at)] += gain @ mixing.T
        score[at] += gain @ (along[at, number] @ mixing + left)
    lengths, vectors = np.linalg.eigh(information)
    is_told = lengths > 1e-9 * lengths.max(initial=0)
    root, vectors = np.sqrt(lengths[is_told]), vectors[:, is_told]
    return found, every, (vectors * root).T @ values.T / len(X), score @ vectors / root

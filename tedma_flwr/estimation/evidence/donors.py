"""The donors' payloads as evidence: whatever their format and learner, each becomes one set of `Figures`."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.evidence.likelihood import Figures, Patients, Periods
from tedma_flwr.estimation.evidence.population import Population
from tedma_flwr.estimation.inference.estimate import students_factor
from tedma_flwr.estimation.model.design import Design, Evaluated
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.response import Form, Source
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import INDICATOR, Basis
from tedma_flwr.portable.evidence import Evidence, Scores
from tedma_flwr.portable.products import factors_of, standard_products
from tedma_flwr.portable.shapes import shape_values, shapes_in

_PRIOR_ROWS = 30  # a small site's variance leans on so many rows' worth of the usual site's
_PRIOR_CLUSTERS = 10  # how alike the rows of its clusters are leans on so many clusters' worth of all donors'
_NOISE_WITHOUT_SCORES = 1.0  # a function alone has been shrunk or pruned, so its slopes count half
_FEWEST_SILENT = 4
# A function leaves nothing along its own steps and products, but they were picked for being large.
NOISE_OF_A_FIND = 0.25
_SMALLEST_GROUP = 40  # rows: with fewer in a level, a step or a product, a site's not having found it says nothing
_UNTOLD = 1e6


@dataclass(frozen=True)
class Donors:
    """Some donors, with how to read each and, on the working scale, the `variance` of its average effect.

    `bank` holds their functions. One that came with scores is on the working scale already; any other is in the
    outcome's units, and its source's `scale` is what brings it there. `states_mean` marks those whose mean outcome
    is their own; the others are taken to have the target's.
    """

    evidence: tuple[Evidence, ...]
    sources: tuple[Source, ...]
    bank: FunctionBank
    variance: Floats
    states_mean: Bools
    population: Population

    @classmethod
    def of(cls, evidence: Sequence[Evidence], bank: FunctionBank, sample: Sample, population: Population) -> Self:
        """The donors, as a target with this sample reads them. What an older payload leaves out is the target's."""
        kind, usual = sample.kind, sample.source
        if any(each.baseline is None and each.follow_up for each in evidence) and sample.tells_of_the_effect:
            usual = sample.in_format_2().source
        found = [source_of(each, kind, usual) for each in evidence]
        states_mean = np.array([not math.isnan(each.mean) for each in found], bool)
        sources = tuple(
            _scaled(source if has_mean else replace(source, mean=usual.mean), kind)
            for source, has_mean in zip(found, states_mean, strict=True)
        )
        variance = [kind.pooled_variance(*each) / each[1].scale ** 2 for each in zip(evidence, sources, strict=True)]
        return cls(tuple(evidence), sources, bank, np.array(variance).clip(1e-100, 1e60), states_mean, population)

    def __len__(self) -> int:
        return len(self.evidence)

    def take(self, which: Bools) -> Self:
        """Some of the donors."""
        evidence, sources = tuple(compress(self.evidence, which)), tuple(compress(self.sources, which))
        return type(self)(
            evidence, sources, self.bank.take(which), self.variance[which], self.states_mean[which], self.population
        )

    @cached_property
    def size(self) -> Floats:
        """Each donor's rounded count of rows."""
        return np.array([donor.size for donor in self.evidence], float)

    @cached_property
    def has_scores(self) -> Bools:
        """Which donors sent scores."""
        return np.array([donor.scores is not None for donor in self.evidence], bool)

    @cached_property
    def added_variance(self) -> Floats:
        """The part of each variance that is known to be noise, added on purpose."""
        return self.variance * [1 - each.sampling_variance / max(each.variance, 1e-100) for each in self.evidence]

    @cached_property
    def design_effect(self) -> Floats:
        """That of each donor's clusters on its average effect.

        From a few clusters it is mostly noise, and the donors with a low one by chance would get all the weight. So
        the correlation that it implies is moved toward that of all donors.
        """
        sent = [each.design_effects for each in self.evidence]
        stated, clusters = (
            np.array([(each.average, each.clusters) if each else (1, 0) for each in sent]).reshape(-1, 2).T
        )
        if not clusters.any():
            return np.ones(len(self))
        freedom, others = (clusters - 2).clip(1, 100) * (clusters > 0), (self.size / clusters.clip(1) - 1).clip(0.5)
        alike = ((stated - 1) / others).clip(max=1)
        moved = (freedom * alike + _PRIOR_CLUSTERS * np.average(alike, weights=freedom)) / (freedom + _PRIOR_CLUSTERS)
        return np.where(clusters > 0, (1 + others * moved) * students_factor(freedom.sum()), 1.0)

    @cached_property
    def over_own_variance(self) -> Floats:
        """The factor by which `with_pooled_noise` has changed each variance."""
        return np.ones(len(self))

    @property
    def to_working(self) -> Floats:
        """The factor that brings each function to the working scale."""
        return np.array([1 / source.scale for source in self.sources])

    def with_pooled_noise(self, sample: Sample) -> Self:
        """With each small site's variance moved toward the usual one, since its own is mostly noise."""
        if not len(self) or sample.kind.variance_is_known:
            return self
        added = self.added_variance
        per_row = (self.variance - added) * self.size
        usual = np.median(np.append(per_row, sample.working_variance * sample.effective_size))
        pooled = replace(
            self, variance=(self.size * per_row + _PRIOR_ROWS * usual) / (self.size + _PRIOR_ROWS) / self.size + added
        )
        vars(pooled).update(added_variance=added, over_own_variance=pooled.variance / self.variance)
        return pooled

    @cached_property
    def silent_noise(self) -> Floats:
        """Of the 0 that stands for a donor's score on a shape that it neither scored nor found.

        A shape that no site found is smaller than they could see, which is no reason to think it smaller the more
        they are. So all of them together count as one site that measured 0.
        """
        return np.where(self.has_scores, max(len(self), _FEWEST_SILENT), _NOISE_WITHOUT_SCORES)

    def figures(self, design: Design, basis: Basis) -> Iterator[tuple[int, Figures]]:
        """Each donor's number and figures, in any order. A function with no scores is read along the `basis`.

        Its products and finds matter only if the design has shapes.
        """
        reference, has_shapes = self.population.reference, design.loadings.shape[1] > 0

        def key(donor: Evidence) -> Hashable:
            details = (donor.products.pairs.tobytes(), *shapes_in(donor.function)) if has_shapes else ()
            return donor.scores and (donor.scores.term.tobytes(), *details)

        for members, X, rows in self._alike(design, key):
            first = self.evidence[members[0]]
            if first.scores is None:
                terms = basis.take(~first.case_mix.absent[basis.ramps.column])
            else:
                terms = reference.basis.take(first.scores.term)
            known = [np.ones((len(X), 1)), terms.standardised(X).values(X)]
            if has_shapes and first.scores is not None:
                known += [standard_products(factors_of(reference), first.products.pairs, X)]
                known += [_beyond(shape_values(shapes_in(first.function), X), known[0])]
            instruments = np.hstack([*known, _beyond(rows.shapes, np.hstack(known))])
            patients = Patients(rows, np.full(len(X), 1 / len(X)), instruments, len(terms))
            shapes = rows.shapes - rows.shapes.mean(axis=0)
            share = np.mean(shapes**2, axis=0) ** 2 / (np.mean(shapes**4, axis=0) + 1e-100)  # of the rows that shape it
            in_level = np.where(terms.shape == INDICATOR, terms.ramps.values(X).mean(axis=0), np.inf)
            values = self.bank.take(np.isin(np.arange(len(self)), members)).predict(X)
            for donor, function in zip(members, values.T, strict=True):
                silence = np.where(
                    np.arange(len(share)) < design.common, self.silent_noise[donor], _NOISE_WITHOUT_SCORES
                )
                # A donor that shows nothing of a small group may not have been allowed to.
                silence[self.size[donor] * share < _SMALLEST_GROUP] = _UNTOLD
                unscored = np.where(self.size[donor] * in_level < _SMALLEST_GROUP, _UNTOLD, _NOISE_WITHOUT_SCORES)
                yield donor, self._figures(donor, patients, function, unscored, silence)

    def _figures(self, number: int, patients: Patients, function: Floats, unscored: Floats, silence: Floats) -> Figures:
        """The instruments are the constant, the terms, any products and finds, and one for each `silence`.

        `unscored` is the terms' noise if the donor sent only a function.
        """
        donor, source, variance = self.evidence[number], self.sources[number], self.variance[number]
        scores, noise = np.zeros((2, patients.instruments.shape[1]))
        noise[1:] = NOISE_OF_A_FIND
        noise[1 : 1 + patients.scored] = unscored
        noise[len(noise) - len(silence) :] = silence
        if donor.scores is not None:
            told = slice(1, 1 + patients.scored + len(donor.products.value) * bool(len(silence)))
            scores[told] = np.append(donor.scores.value, donor.products.value)[: told.stop - 1]
            noise[told] = np.append(donor.scores.noise, donor.products.noise)[: told.stop - 1]
        periods, sampling = Periods.none(), variance - self.added_variance[number]
        if (sent := donor.follow_up) is not None:
            periods = Periods(sent.reach, sent.value, variance * (1 + sent.noise))
        added = variance * (1 + noise) - sampling
        if (stated := donor.design_effects) is not None:
            factor = np.full(len(added), self.design_effect[number])
            if donor.scores is not None and len(stated.terms):
                factor[1 : 1 + patients.scored] = stated.terms[donor.scores.term]
            added += sampling * (factor - 1)
        return Figures(patients, source, function / source.scale, scores, sampling, added, periods)

    def prognoses(self, design: Design) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """For each donor that says how its baseline changes along some terms: those moments, and their model.

        That is how they move with the baseline's slopes, their sampling covariance, and the variance of their noise.
        """
        sent = [each.baseline.prognosis if each.baseline else Scores.none() for each in self.evidence]
        telling = np.array([len(each.term) > 0 for each in sent], bool)
        some, sent = self.take(telling), list(compress(sent, telling))
        for members, X, rows in some._alike(
            design, lambda each: each.baseline and each.baseline.prognosis.term.tobytes()
        ):
            terms = self.population.reference.basis.take(sent[members[0]].term).standardised(X).values(X)
            response, covariance = terms.T @ rows.for_baseline[:, 1:] / len(X), terms.T @ terms / len(X)
            for donor in members:
                tilt = some.sources[donor].tilt
                variance = (some.variance[donor] - some.added_variance[donor]) * tilt * (1 - tilt)
                yield sent[donor].value, response, variance * covariance, variance * sent[donor].noise

    def _alike(
        self, design: Design, key: Callable[[Evidence], Hashable]
    ) -> Iterator[tuple[list[int], Floats, Evaluated]]:
        """Donors with one case mix and one key, with made-up patients and the design on them."""
        groups: dict[bytes, dict[Hashable, list[int]]] = {}
        for number, donor in enumerate(self.evidence):
            groups.setdefault(donor.case_mix.key, {}).setdefault(key(donor), []).append(number)
        for by_key in groups.values():
            X = self.population.like(self.evidence[next(iter(by_key.values()))[0]].case_mix)
            rows = design.on(X)
            yield from ((members, X, rows) for members in by_key.values())


def _beyond(values: Floats, known: Floats) -> Floats:
    """What the `known` columns leave of each of the `values`, with variance 1; or 0 if that is next to nothing."""
    if not values.size:
        return values
    gram = known.T @ known
    left = values - known @ np.linalg.solve(gram + 1e-8 * len(known) * np.eye(len(gram)), known.T @ values)
    variance = np.mean(left**2, axis=0)
    return np.asarray(left / np.sqrt(np.where(variance > 1e-3 * np.mean(values**2, axis=0), variance, np.inf)))


def source_of(donor: Evidence, kind: OutcomeKind, usual: Source) -> Source:
    """A payload before format 3 states no baseline. It is taken to have the `usual` arms, and side of one half."""
    form = Form.SCORES if donor.baseline else Form.SCORES_OF_FORMAT_2
    form = Form.FUNCTION if donor.scores is None else Form.PRIVATE_SUMS if donor.guarantee else form
    if (sent := donor.baseline) is not None:
        mean = float(np.clip(sent.mean, 1e-5, 1 - 1e-5)) if kind.variance_is_known else sent.mean
        return Source(form, sent.treated, mean, anchor=sent.anchor, tilt=sent.tilt)
    return Source(form, usual.treated, kind.implied_mean(donor, usual), tilt=usual.tilt)


def _scaled(source: Source, kind: OutcomeKind) -> Source:
    return replace(source, scale=kind.unit_effect(source.mean)) if source.form is Form.FUNCTION else source

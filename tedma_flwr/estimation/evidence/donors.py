"""The donors' evidence as the target reads it: each one's own estimate, and its likelihood on the target's design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.evidence.likelihood import Likelihood, MomentModel
from tedma_flwr.estimation.evidence.population import Population
from tedma_flwr.estimation.model.design import Design, Evaluated
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import Basis
from tedma_flwr.portable.evidence import Evidence

_PRIOR_ROWS = 30  # a small site's variance is steadied by so many rows' worth of the usual site's
_NOISE_WITHOUT_SCORES = 1.0  # a function alone has been shrunk or pruned, so its slopes count half
_SMALLEST_GROUP = 40  # rows: with fewer in a step or a product, a site's not having found it says nothing
_SPREAD_OF_RISKS = 0.15  # the variance between sites of the log of their risk, which steadies a noisy one


@dataclass(frozen=True)
class Donors:
    """Some donors. For each, on the working scale: the `variance` of its average effect, as claimed.

    `bank` holds their functions. One that came with scores is on the working scale already; any other is in the
    outcome's units, and its site's residual `scale` is what brings it there.
    """

    evidence: tuple[Evidence, ...]
    bank: FunctionBank
    variance: Floats
    scale: Floats
    population: Population

    @classmethod
    def of(cls, evidence: Sequence[Evidence], bank: FunctionBank, sample: Sample, population: Population) -> Self:
        """The donors, as a target with this sample reads them."""
        variance = np.array([donor.variance for donor in evidence]).clip(1e-100, 1e60)
        has_scores = np.array([donor.scores is not None for donor in evidence], bool)
        scale = np.full(len(evidence), sample.working_to_outcome)
        if sample.kind.has_risk_term:  # the precision and the size then tell the site's risk
            per_row = (
                np.array([each.sampling_variance * each.size + 1e-100 for each in evidence])
                * sample.treatment_information
                / len(sample)
            )
            scale = np.where(has_scores, 1 / per_row, per_row).clip(1e-4, 0.25)
        return cls(tuple(evidence), bank, np.where(has_scores, variance, variance / scale**2), scale, population)

    def __len__(self) -> int:
        return len(self.evidence)

    def take(self, which: Bools) -> Self:
        """Some of the donors."""
        kept = tuple(compress(self.evidence, which)), self.bank.take(which), self.variance[which], self.scale[which]
        return type(self)(*kept, self.population)

    @cached_property
    def size(self) -> Floats:
        """Each donor's rounded count of rows."""
        return np.array([donor.size for donor in self.evidence], float)

    @cached_property
    def has_scores(self) -> Bools:
        """Which donors sent scores."""
        return np.array([donor.scores is not None for donor in self.evidence], bool)

    @property
    def added_variance(self) -> Floats:
        """The part of each variance that is the noise of differential privacy."""
        return np.array(
            [(each.variance - each.sampling_variance) * (each.scores is not None) for each in self.evidence]
        )

    @property
    def to_working(self) -> Floats:
        """The factor that brings each function, roughly, to the working scale."""
        return np.where(self.has_scores, 1.0, 1 / self.scale)

    def steadied(self, sample: Sample) -> Self:
        """With each small site's variance, or risk, moved toward the usual one, since its own is mostly noise."""
        if not len(self) or (sample.kind.variance_is_known and not sample.kind.has_risk_term):
            return self
        if sample.kind.has_risk_term:
            usual = np.average(np.log(self.scale), weights=self.size)
            trust = np.where(self.has_scores, _SPREAD_OF_RISKS / (_SPREAD_OF_RISKS + self.variance / 2), 1.0)
            return replace(self, scale=np.exp(usual + trust * (np.log(self.scale) - usual)))
        added = self.added_variance
        per_row = (self.variance - added) * self.size
        usual = np.median(np.append(per_row, sample.working_variance * len(sample)))
        return replace(
            self, variance=(self.size * per_row + _PRIOR_ROWS * usual) / (self.size + _PRIOR_ROWS) / self.size + added
        )

    def own_coefficients(self, design: Design, shapes: Ints, unit: float) -> Floats:
        """Donors by terms: what each one's scores add to its function, were it alone."""
        coefficients = np.zeros((len(self), len(design.baseline) + design.periods))
        for members, _, rows, instruments in self._alike(design, np.flatnonzero(self.has_scores), None):
            model = MomentModel.of(
                instruments, rows.smooth, rows.shape, np.full(len(instruments), 1 / len(instruments))
            )
            for donor in members:
                moments, noise = self._scores(donor, instruments.shape[1])
                solved = model.solve(moments, self.variance[donor], noise)
                coefficients[donor] = self._with_periods(donor, design, solved).shrunk(shapes, unit)
        return coefficients

    def likelihoods(self, design: Design, basis: Basis, network_scale: float) -> tuple[Floats, Floats]:
        """Every donor's information matrix and score."""
        information, score = np.empty((len(self), design.width, design.width)), np.empty((len(self), design.width))
        for members, X, rows, instruments in self._alike(design, np.arange(len(self)), basis):
            values = self.bank.take(np.isin(np.arange(len(self)), members)).predict(X)
            if not self.has_scores[members[0]]:
                values /= self.scale[members] if design.kind.has_risk_term else rows.to_outcome[:, None]
            shapes = rows.shapes - rows.shapes.mean(axis=0)
            share = np.mean(shapes**2, axis=0) ** 2 / (np.mean(shapes**4, axis=0) + 1e-100)  # of the rows that shape it
            instruments = np.column_stack([instruments, shapes])
            working, weight = rows.working(design.risk_slope, 0.0), np.full(len(X), 1 / len(X))
            model = MomentModel.of(instruments, working, rows.shape, weight)
            for donor, from_function in zip(members, values.T @ instruments / len(X), strict=True):
                moments, noise = self._scores(donor, instruments.shape[1])
                # A donor that shows nothing of a small group may not have been allowed to.
                if self.evidence[donor].function.is_additive or not self.has_scores[donor]:
                    noise[len(noise) - len(share) :][self.size[donor] * share < _SMALLEST_GROUP] = 1e6
                response = model.response.copy()
                if design.risk_slope is not None:
                    response[0, -1] += design.risk_slope * network_scale / self.scale[donor]
                solved = replace(model, response=response).solve(from_function + moments, self.variance[donor], noise)
                information[donor], score[donor] = vars(self._with_periods(donor, design, solved)).values()
        return information, score

    def _with_periods(self, donor: int, design: Design, solved: tuple[Floats, Floats]) -> Likelihood:
        likelihood, follow_up, timing = Likelihood(*solved), self.evidence[donor].follow_up, design.timing
        if timing is None or not isinstance(design.kind, TimeToEvent):
            return likelihood
        if follow_up is None:  # its function is of the study's measure, which weighs the periods in its own way
            share = np.abs(timing.weights(np.ones(1), design.kind)[0])
            return likelihood.with_periods(timing, share, np.zeros(0), np.zeros(0))
        variance = self.variance[donor] * (1 + follow_up.noise)
        return likelihood.with_periods(timing, timing.shares(follow_up.reach), follow_up.value, variance)

    def _scores(self, donor: int, count: int) -> tuple[Floats, Floats]:
        """A donor's scores and their added noise, among `count` moments that start with the level."""
        moments, noise = np.zeros(count), np.append(0.0, np.full(count - 1, _NOISE_WITHOUT_SCORES))
        if (scores := self.evidence[donor].scores) is not None:
            moments[1 : 1 + len(scores.term)], noise[1 : 1 + len(scores.term)] = scores.value, scores.noise
        return moments, noise

    def _alike(
        self, design: Design, donors: Ints, without_scores: Basis | None
    ) -> Iterator[tuple[list[int], Floats, Evaluated, Floats]]:
        """Donors with one case mix and one set of terms, with made-up patients, the design and their terms there."""
        groups: dict[bytes, dict[tuple[bytes | None, bool], list[int]]] = {}
        for donor in donors.tolist():
            scores, key = self.evidence[donor].scores, self.evidence[donor].case_mix.key
            groups.setdefault(key, {}).setdefault(
                (scores and scores.term.tobytes(), not self.evidence[donor].guarantee), []
            ).append(donor)
        for by_terms in groups.values():
            case_mix = self.evidence[next(iter(by_terms.values()))[0]].case_mix
            X = self.population.like(case_mix)
            usual = design.on(X)
            for members in by_terms.values():
                is_private = self.evidence[members[0]].guarantee is not None
                rows = _without_baseline(usual, design.kind) if is_private else usual.at_another_site()
                if (scores := self.evidence[members[0]].scores) is not None:
                    terms = self.population.reference.basis.take(scores.term)
                elif without_scores is not None:
                    terms = without_scores.take(~case_mix.absent[without_scores.ramps.column])
                yield members, X, rows, np.column_stack([np.ones(len(X)), terms.standardised(X).values(X)])


def _without_baseline(rows: Evaluated, kind: OutcomeKind) -> Evaluated:
    """As a private donor's sums see the rows. It fits no baseline, and so divides all by one figure for the site.

    Its odds ratio or hazard ratio is then nearer to 1 than that of each of its patients.
    """
    if kind.ratio is None:
        return rows
    mean = rows.midway
    if not kind.variance_is_known:
        return replace(rows, shape=mean).at_another_site()
    if isinstance(kind, TimeToEvent):  # the slope of `event - usual rate * time at risk` in the log hazard
        hazard = -np.log1p(-mean.clip(max=0.999))
        usual = mean.mean() / np.mean(mean / hazard)
        response = (usual * mean / hazard + (hazard - usual) * (1 - mean)) / mean.mean()
    else:
        response = kind.effect_scale(mean) / kind.effect_scale(mean.mean(keepdims=True))
    rows = rows.at_another_site()
    return replace(rows, terms=rows.terms * (response / rows.shape.clip(1e-9))[:, None])

"""Every site's figures, read on one design: from here on, nothing asks where a likelihood came from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.evidence.donors import Donors
from tedma_flwr.estimation.evidence.likelihood import Figures, Reading
from tedma_flwr.estimation.evidence.own_rows import own_figures, own_weight
from tedma_flwr.estimation.evidence.site_estimates import SiteEstimates
from tedma_flwr.estimation.model.baseline import Prognosis, TargetBaseline
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.learnt_shapes import with_learnt_shapes
from tedma_flwr.estimation.model.provisional import provisional_effects
from tedma_flwr.estimation.outcomes.response import Source
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import Basis
from tedma_flwr.portable.evidence import CaseMix

_OWN_RATIO_VARIANCE = 9.0  # a weak prior on a site's own log ratio: it matters only if an arm there has no event
_MOST_PASSES = 8
_SETTLED = 0.15  # on the link scale: the error that is left is of the order of its square
_MOST_KEPT = 300  # donors whose made-up patients are kept from one pass to the next


@dataclass(frozen=True)
class Readings:
    """Arrays by site start with the target. `found` holds what the default learner is sure of on its rows."""

    sample: Sample
    design: Design
    basis: Basis
    found: FunctionBank
    donors: Donors
    by_site: list[Reading]
    baseline: TargetBaseline

    @classmethod
    def of(cls, sample: Sample, design: Design, basis: Basis, found: FunctionBank, donors: Donors) -> Self:
        """A plain number is read once. A ratio is read around a provisional answer, until that holds still."""
        donors, population = donors.with_pooled_noise(sample), donors.population
        made_up, variance = population.like(CaseMix.like(population.reference)), donors.variance
        variance = np.append(sample.working_variance, variance)
        design = with_learnt_shapes(design, basis, sample, found, donors, made_up)
        prognosis = Prognosis.of(sample, design, basis, donors)
        own = own_figures(sample, design, found.predict(sample.X)[:, 0])
        kept = list(donors.figures(design, basis)) if design.kind.ratio and len(donors) <= _MOST_KEPT else None
        effects, usual = np.zeros((1 + len(donors), design.terms)), _usual_site(sample, donors)
        effects[:, 0] = _first_guess(own, donors, variance) if design.kind.ratio else 0.0
        for _ in range(_MOST_PASSES):
            around, ratio = effects, float(np.average(effects[:, 0], weights=1 / variance))
            design = design.with_risk_term(usual, ratio, design.on(made_up), prognosis.mean)
            by_site = [_weighted(own.read(design, prognosis.mean, around[0]), own_weight(sample))] * len(around)
            for donor, figures in kept or donors.figures(design, basis):
                by_site[1 + donor] = figures.read(design, prognosis.mean, around[1 + donor])
            if design.kind.ratio is None:
                break
            effects = provisional_effects(*_stacked(by_site), around)
            if np.linalg.norm(effects - around, axis=1).max() < _SETTLED:
                break
        levels = np.array([each.level for each in by_site])
        baseline = TargetBaseline.of(sample, design, prognosis, around[0], donors, levels)
        if design.risk is not None:
            design = replace(design, risk=replace(design.risk, baseline=baseline.outlook.baseline))
        return cls(sample, design, basis, found, donors, by_site, baseline)

    @property
    def likelihoods(self) -> tuple[Floats, Floats]:
        """Each site's information matrix and score."""
        return _stacked(self.by_site)

    @cached_property
    def own_estimate(self) -> SiteEstimates:
        """The target's, by the default learner."""
        return self._estimates(self.by_site[:1], self.found, np.ones(1, bool))

    @cached_property
    def donor_estimates(self) -> SiteEstimates:
        """Each donor's own. A function that came with no scores is in the outcome's units, and stays as it is."""
        readings = [  # with the donor's own variance, and not the one that leans on the other donors'
            replace(each, beyond_function=each.beyond_function.times(factor))
            for each, factor in zip(self.by_site[1:], self.donors.over_own_variance, strict=True)
        ]
        return self._estimates(readings, self.donors.bank, self.donors.has_scores)

    def _estimates(self, readings: list[Reading], functions: FunctionBank, has_scores: Bools) -> SiteEstimates:
        design, unit = self.design, self.sample.working_unit
        coefficients = np.zeros((len(readings), design.terms + design.course.periods))
        for site in np.flatnonzero(has_scores):
            prior = _OWN_RATIO_VARIANCE if design.kind.ratio else np.inf
            coefficients[site] = readings[site].beyond_function.shrunk(self.basis.shape, unit, prior)
        steady, changes = np.split(np.nan_to_num(coefficients).clip(-1e60, 1e60), [design.terms], axis=1)
        factor = np.where(has_scores, [each.to_link for each in readings], 1.0)
        levels = steady[:, 0] + factor * functions.predict(self.sample.X[:200]).mean(axis=0)
        return SiteEstimates(functions, factor, steady, has_scores, self.baseline.outlook.for_sites(levels, changes))


def _weighted(reading: Reading, weight: float) -> Reading:
    return replace(reading, likelihood=reading.likelihood.times(weight))


def _stacked(by_site: list[Reading]) -> tuple[Floats, Floats]:
    return np.array([each.likelihood.information for each in by_site]), np.array(
        [each.likelihood.score for each in by_site]
    )


def _usual_site(sample: Sample, donors: Donors) -> Source:
    sources, sizes = [sample.source, *donors.sources], np.append(len(sample), donors.size)
    sizes = sizes.clip(max=10 * np.median(sizes))
    treated, mean = np.average([(each.treated, each.mean) for each in sources], axis=0, weights=sizes)
    return replace(sample.source, treated=treated, mean=mean)


def _first_guess(own: Figures, donors: Donors, variance: Floats) -> float:
    """The sites' mean working effect, which is near their log ratio while that is mild."""
    averages = [own.patients.weight @ own.function + own.scores[0]]
    averages += [each.function.terms.constant for each in donors.evidence]
    weight = np.append(True, donors.has_scores) / variance.clip(np.median(variance) / 10)
    return float(np.clip(np.average(averages, weights=weight), -1.5, 1.5))

"""From the target's rows and the donors' evidence to the posterior of every site's coefficients."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.evidence.credibility import believed_shares
from tedma_flwr.estimation.evidence.donors import Donors
from tedma_flwr.estimation.evidence.likelihood import Likelihood
from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.joint import Problem
from tedma_flwr.estimation.model.rare_levels import rare_level_doubt
from tedma_flwr.estimation.model.sampler import Pooled
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import BEND, INDICATOR, Basis
from tedma_flwr.portable.evidence import CaseMix

# A function without scores was shrunk or pruned, and every such site errs the same way. So the target may differ from
# their mean by this share of the usual site's variance.
_SHARED_BIAS = {priors.SLOPES: 0.5, priors.BENDS: 0.1, priors.SHAPES: 0.5}
_NO_WEIGHT = 1e-6


@dataclass(frozen=True)
class Network:
    """The fitted network model. Arrays by site start with the target, and are on the working scale.

    `baseline_variance` is what the target's uncertain baseline adds to each coefficient. `rare` marks the terms for
    levels that too few patients stand behind. `excess_noise` is how much noisier each term's score is, on the target's
    rows, than the model takes it to be.
    """

    design: Design
    information: Floats
    score: Floats
    baseline_variance: Floats
    pooled: Pooled
    rare: Bools
    excess_noise: Floats

    @property
    def precision(self) -> Floats:
        """Of each site's average effect, as far as it is believed."""
        return self.information[:, 0, 0]

    def scale_draws(self, rng: np.random.Generator) -> Floats:
        """Draws by terms: the relative error in `to_outcome`, which matters as far as the effect is borrowed."""
        design, draws = self.design, self.pooled.draws
        variance = design.baseline_variance * (not design.kind.variance_is_known)  # else it is in the coefficients
        variance[0] = design.level_variance * max(0.0, 1 - draws[:, 0].var() * self.precision[0])
        return rng.normal(size=(len(draws), len(variance))) * np.sqrt(variance)


@dataclass(frozen=True)
class Likelihoods:
    """Every site's likelihood on one design, the target's first. `is_false` marks donors that lie about precision."""

    sample: Sample
    design: Design
    basis: Basis
    donors: Donors
    information: Floats
    score: Floats
    baseline_variance: Floats
    is_false: Bools

    @classmethod
    def of(cls, sample: Sample, design: Design, basis: Basis, found: FunctionBank, donors: Donors) -> Self:
        """`found` holds the function that the default learner finds on the target's rows."""
        donors = donors.steadied(sample)
        variance = np.append(sample.working_variance, donors.variance)
        made_up = donors.population.like(CaseMix.like(donors.population.reference))
        design = design.with_shapes(made_up, found + donors.bank, np.append(1.0, donors.to_working), variance)
        scales = np.append(sample.residual_scale.mean(), donors.scale)
        network_scale = float(np.average(scales, weights=np.append(len(sample), donors.size)))
        if design.kind.has_risk_term:
            design = replace(design, risk_slope=1.0, risk_ratio=network_scale / scales[0])

        rows = design.on(sample.X)
        target = Likelihood.of_rows(sample, design, rows, rows.working(design.risk_slope, design.risk_ratio))
        information, score = donors.likelihoods(design, basis, network_scale)
        information, score = np.concatenate([target.information[None], information]), np.vstack([target.score, score])
        scored = np.array([0, *(len(each.scores.term) if each.scores else 0 for each in donors.evidence)])
        believed, is_false = believed_shares(information, score, scored)
        believed[0], believed[is_false] = _NO_WEIGHT if sample.assumed else _student_discount(sample), _NO_WEIGHT
        information *= believed[:, None, None]
        score *= believed[:, None]

        precision, baseline_variance = information[:, 0, 0], np.zeros(design.width)
        level = score[:, 0].sum() / precision.sum()
        if design.risk_slope is not None:
            design = replace(design, risk_slope=level)
            information[:, -1] *= level
            information[:, :, -1] *= level
            score[:, -1] *= level
        if design.kind.variance_is_known:
            # The donors' differences in risk follow the true baseline, not the target's estimate of it.
            size = max((np.sum(score[:, 0] ** 2 / precision) - len(precision)) / precision.sum(), level**2)
            steepness = np.average(design.kind.steepness(rows.midway), weights=rows.shape) ** 2
            baseline_variance[1 : 1 + len(basis)] = size * steepness * design.baseline_variance[1:]
        return cls(sample, design, basis, donors, information, score, baseline_variance, is_false[1:])

    def problem(self, donor_keys: Ints, term_keys: Ints) -> Problem:
        """For the sampler. The keys, from 0 up, mean the same in every comparison."""
        design, basis, precision = self.design, self.basis, self.information[:, 0, 0]
        is_mark = (basis.shape == INDICATOR) & (basis.ramps.low == basis.ramps.high)
        family = np.concatenate(
            [
                [priors.LEVEL],
                np.where((basis.shape == BEND) | is_mark, priors.BENDS, priors.SLOPES),
                np.full(design.loadings.shape[1], priors.SHAPES),
                np.full(int(design.risk_slope is not None), priors.RISK),
                np.full(design.periods, priors.PERIODS),
            ]
        ).astype(np.int64)
        terms, parent = np.full(design.width, -1), np.zeros(design.width, np.int64)
        terms[: 1 + len(basis)] = np.append(0, 1 + design.periods + term_keys)
        terms[family == priors.PERIODS] = 1 + np.arange(design.periods)
        parent[1 : 1 + len(basis)] = (basis.shape == BEND) * (1 + np.searchsorted(basis.covariate, basis.covariate))
        unscored = precision[1:][~self.donors.has_scores].sum() / precision.sum()
        share = np.where(family == priors.SHAPES, len(self.donors) > 0, unscored)
        shared_bias = np.array([_SHARED_BIAS.get(each, 0.0) for each in family.tolist()]) * share / np.median(precision)
        return Problem(
            self.information,
            self.score,
            family,
            parent,
            self.baseline_variance,
            shared_bias,
            np.append(0, 1 + donor_keys),
            terms,
            float(self.sample.treated.mean()),
            self.sample.working_unit,
            self.sample.assumed is not None,
        )

    def network(self, pooled: Pooled, rng: np.random.Generator) -> Network:
        """With what the sampler found, and the doubts that it does not know of."""
        design, unexplained = self.design, self.score - np.einsum("kij,kj->ki", self.information, pooled.means)
        rare, doubt = rare_level_doubt(
            self.sample,
            design.columns,
            self.basis,
            self.donors.size,
            self.information,
            unexplained,
            len(pooled.draws),
            rng,
        )
        if design.timing is not None and self.sample.assumed is None:
            # Where the hazard ratio changes over time, it matters in which periods the target's few events fell.
            events, changes = (
                design.timing.events[:-1],
                design.timing.contrasts[:-1] @ pooled.means[0, -design.periods :],
            )
            changes -= np.average(changes, weights=events + 1)
            doubt[:, 0] += np.sqrt(events @ changes**2) / max(events.sum(), 1) * rng.normal(size=len(doubt))
        pooled = replace(pooled, draws=pooled.draws + doubt)
        return Network(design, self.information, self.score, self.baseline_variance, pooled, rare, self._excess())

    def _excess(self) -> Floats:
        """A baseline fits worst at the extremes of a covariate, which also weigh most in its slope."""
        sample, rows = self.sample, self.design.on(self.sample.X)
        squares = (sample.treatment_residual * sample.working_residual) ** 2
        if sample.assumed is not None or not squares.any():
            return np.ones(len(self.basis))
        expected, leverage = sample.treatment_residual**2 * rows.shape, rows.terms[:, 1:] ** 2 + 1e-9
        return np.asarray((squares @ leverage / squares.sum()) / (expected @ leverage / expected.sum()))


def _student_discount(sample: Sample) -> float:
    """A variance from few rows is uncertain, which widens an interval as Student's t does."""
    freedom = 2 * min(sample.treated.sum(), (~sample.treated).sum()) - 2
    return float(ndtri(0.975) / stdtrit(max(freedom, 2), 0.975)) ** 2

"""From the target's rows and the donors' evidence to the posterior of every site's coefficients."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.network import priors
from tedma_flwr.estimation.network.credibility import believed_shares
from tedma_flwr.estimation.network.design import Design
from tedma_flwr.estimation.network.donors import Donors
from tedma_flwr.estimation.network.likelihood import Likelihood
from tedma_flwr.estimation.network.sampler import Pooled, pool
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import BEND, INDICATOR, Basis
from tedma_flwr.portable.evidence import CaseMix

RARE_LEVEL_ROWS = 30  # with fewer behind it in the whole network, a level's effect is not known
# A function without scores was shrunk or pruned, and every such site errs the same way. So the target may differ from
# their mean by this share of the usual site's variance: for the level, slopes, bends, learnt shapes and the risk term.
_SHARED_BIAS = np.array([0.0, 0.5, 0.1, 0.5, 0.0])


@dataclass(frozen=True)
class Network:
    """The fitted network model. Arrays by site start with the target, and are on the working scale.

    `baseline_variance` is what the target's uncertain baseline adds to each coefficient, and `is_false` marks the
    donors whose claim to precision is. `rare` marks the terms for levels that too few patients stand behind.
    """

    design: Design
    information: Floats
    score: Floats
    baseline_variance: Floats
    pooled: Pooled
    is_false: Bools
    rare: Bools

    @classmethod
    def fit(
        cls,
        sample: Sample,
        design: Design,
        basis: Basis,
        found: FunctionBank,
        donors: Donors,
        draws: int,
        rng: np.random.Generator,
    ) -> Self:
        """`found` holds the function that the default learner finds on the target's rows."""
        donors = donors.steadied(sample)
        variance = np.append(sample.working_variance, donors.variance)
        made_up = donors.population.like(CaseMix.like(donors.population.reference))
        design = design.with_shapes(made_up, found + donors.bank, np.append(1.0, donors.to_working), variance)
        scales = np.append(sample.residual_scale.mean(), donors.scale)
        network_scale = float(np.average(scales, weights=np.append(len(sample), donors.size)))
        if design.kind.variance_is_known:
            design = replace(design, risk_slope=1.0, risk_ratio=network_scale / scales[0])

        rows = design.on(sample.X)
        own = Likelihood.of_rows(sample, rows, rows.working(design.risk_slope, design.risk_ratio))
        information, score = donors.likelihoods(design, basis, network_scale)
        information, score = np.concatenate([own.information[None], information]), np.vstack([own.score, score])
        scored = np.array([0, *(len(each.scores.term) if each.scores else 0 for each in donors.evidence)])
        believed, is_false = believed_shares(information, score, scored)
        believed[0] = _student_discount(sample)
        believed[is_false] = 1e-6
        information *= believed[:, None, None]
        score *= believed[:, None]

        precision, baseline_variance = information[:, 0, 0], np.zeros(design.width)
        if design.risk_slope is not None:
            level = score[:, 0].sum() / precision.sum()
            design = replace(design, risk_slope=level)
            information[:, -1] *= level
            information[:, :, -1] *= level
            score[:, -1] *= level
            # The donors' differences in risk follow the true baseline, not the target's estimate of it.
            size = max((np.sum(score[:, 0] ** 2 / precision) - len(precision)) / precision.sum(), level**2)
            steepness = np.average(1 - 2 * rows.midway, weights=rows.shape) ** 2
            baseline_variance[1 : 1 + len(basis)] = size * steepness * design.baseline_variance[1:]

        is_mark = (basis.shape == INDICATOR) & (basis.ramps.low == basis.ramps.high)
        terms = np.where((basis.shape == BEND) | is_mark, priors.BENDS, priors.SLOPES)
        family = np.concatenate([[priors.LEVEL], terms, np.full(design.loadings.shape[1], priors.SHAPES)])
        family = np.append(family, np.full(design.width - len(family), priors.RISK)).astype(np.int64)
        parent = np.zeros(design.width, np.int64)
        parent[1 : 1 + len(basis)] = (basis.shape == BEND) * (1 + np.searchsorted(basis.covariate, basis.covariate))
        unscored = precision[1:][~donors.has_scores].sum() / precision.sum()
        shared_bias = _SHARED_BIAS[family] * np.where(family == priors.SHAPES, len(donors) > 0, unscored)

        unit = sample.working_unit
        told = information.diagonal(axis1=1, axis2=2).max(axis=0) > 1e-9 * precision.max()
        fitted = pool(
            information[:, told][:, :, told] * unit**2,
            score[:, told] * unit,
            family[told],
            (np.cumsum(told) - 1)[parent[told]],
            baseline_variance[told] / unit**2,
            shared_bias[told] / np.median(precision) / unit**2,
            draws,
            rng,
        )
        means, sampled = np.zeros(score.shape), np.zeros((len(fitted.draws), design.width))
        means[:, told], sampled[:, told] = fitted.means * unit, fitted.draws * unit
        rare, doubt = _rare_levels(sample, design, basis, donors, information, score, means, len(sampled), rng)
        pooled = Pooled(means, sampled + doubt, fitted.same_kind)
        return cls(design, information, score, baseline_variance, pooled, is_false[1:], rare)

    @property
    def precision(self) -> Floats:
        """Of each site's average effect, as far as it is believed."""
        return self.information[:, 0, 0]

    def scale_draws(self, rng: np.random.Generator) -> Floats:
        """Draws by terms: the relative error in `to_outcome`, which matters as far as the effect is borrowed."""
        design, draws = self.design, self.pooled.draws
        variance = design.baseline_variance * (not design.kind.variance_is_known)  # else it is in the coefficients
        variance[0] = design.baseline_variance[0] * max(0.0, 1 - draws[:, 0].var() * self.precision[0])
        if design.kind.variance_is_known:
            variance[0] *= (1 - 2 * design.kind.mean(design.baseline[:1])[0]) ** 2
        return rng.normal(size=(len(draws), len(variance))) * np.sqrt(variance)


def _student_discount(sample: Sample) -> float:
    """A variance from few rows is uncertain, which widens an interval as Student's t does."""
    freedom = 2 * min(sample.treated.sum(), (~sample.treated).sum()) - 2
    return float(ndtri(0.975) / stdtrit(max(freedom, 2), 0.975)) ** 2


def _rare_levels(
    sample: Sample,
    design: Design,
    basis: Basis,
    donors: Donors,
    information: Floats,
    score: Floats,
    means: Floats,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Bools, Floats]:
    """Which terms are rare levels, and what to add to the draws so that no prior makes such a level look known.

    Its interval then takes in what its own few patients say, with their whole error.
    """
    levels = np.flatnonzero(basis.shape == INDICATOR)
    inside, column = basis.ramps.take(levels).values(sample.X), levels + 1
    treated, control = inside[sample.treated].sum(axis=0), inside[~sample.treated].sum(axis=0)
    per_unit = design.columns.transform[levels, levels]
    beyond_level = information[:, column, column] - information[:, column, 0] ** 2 / information[:, :1, 0]
    # Patients are counted as in a trial with equal arms, so a level with only one arm has none.
    patients = 4 * treated * control / np.maximum(treated + control, 1)
    patients += donors.size @ (beyond_level[1:] / information[1:, :1, 0]) / per_unit**2
    per_patient = sample.working_variance * 4 * sample.treatment_information
    rare, doubt = np.zeros(len(basis), bool), np.zeros((draws, design.width))
    unexplained = score - np.einsum("kij,kj->ki", information, means)
    for place in np.flatnonzero(patients < RARE_LEVEL_ROWS):
        term, rare[levels[place]] = column[place], True
        lean = unexplained[:, term] - unexplained[:, 0] * information[:, term, 0] / information[:, 0, 0]
        shift = lean.sum() / beyond_level[:, place].sum() if patients[place] >= 2 else 0.0
        error = math.sqrt(per_patient / max(patients[place], 1.0)) / per_unit[place]
        doubt[:, term] = shift * (np.arange(draws) % 2) + error * rng.normal(size=draws)
        doubt[:, 0] += doubt[:, term] * per_unit[place] * design.columns.mean[levels[place]]  # the others keep theirs
    return rare, doubt

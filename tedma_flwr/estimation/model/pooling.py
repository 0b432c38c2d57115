"""From the target's rows and the donors' evidence to the posterior of every site's coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.evidence.credibility import believed_shares
from tedma_flwr.estimation.evidence.own_rows import NO_WEIGHT
from tedma_flwr.estimation.inference.meta_regression import apart_from_target
from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.joint import Problem
from tedma_flwr.estimation.model.outlook import LARGEST_LOG_RATIO
from tedma_flwr.estimation.model.rare_levels import rare_level_doubt
from tedma_flwr.estimation.model.readings import Readings
from tedma_flwr.estimation.model.sampler import Pooled
from tedma_flwr.estimation.outcomes.response import Response
from tedma_flwr.portable.basis import BEND, INDICATOR

# A function without scores was shrunk or pruned, and every such site errs the same way. So the target may differ from
# their mean by this share of the usual site's variance.
_SHARED_BIAS = {priors.SLOPES: 0.5, priors.BENDS: 0.1, priors.SHAPES: 0.5, priors.COMMON_SHAPES: 0.5}


@dataclass(frozen=True)
class Network:
    """The fitted network model. Arrays by site start with the target, and are on the link scale.

    `baseline_variance` is what an uncertain baseline adds to each coefficient. `rare` marks the terms for levels
    that too few patients stand behind. `explained` is the part of each site's distance from the target's level that
    the site covariates account for.
    """

    readings: Readings
    information: Floats
    score: Floats
    baseline_variance: Floats
    pooled: Pooled
    rare: Bools
    explained: Floats

    @property
    def design(self) -> Design:
        """The columns."""
        return self.readings.design

    @property
    def precision(self) -> Floats:
        """Of each site's average effect, as far as it is believed."""
        return self.information[:, 0, 0]

    @cached_property
    def own_response(self) -> Response:
        """What the target's working effect is expected to be on each of its rows, at the posterior mean."""
        sample, design = self.readings.sample, self.design
        rows, weight = design.on(sample.X), sample.treatment_residual**2 / sample.treatment_information
        effect = (design.columns_at(rows) @ self.pooled.means[0, design.steady]).clip(-self._largest, self._largest)
        offset = rows.for_baseline[:, 1:] @ self.readings.baseline.prognosis.mean
        return design.response(sample.source, offset, effect, weight)[0]

    @property
    def _largest(self) -> float:
        return LARGEST_LOG_RATIO if self.design.kind.ratio else np.inf

    @cached_property
    def excess_noise(self) -> Floats:
        """How much noisier each term's score is, on the target's rows, than the model takes it to be.

        A baseline fits worst at the extremes of a covariate, which also weigh most in its slope.
        """
        sample, multiplier = self.readings.sample, self.readings.sample.treatment_residual
        if not sample.tells_of_the_effect:
            return np.ones(self.design.terms - 1)
        squares = (multiplier * (sample.working_residual - multiplier * self.own_response.expected)) ** 2 + 1e-200
        expected, leverage = multiplier**2 * self.own_response.noise, self.design.on(sample.X).terms[:, 1:] ** 2 + 1e-9
        return np.asarray((squares @ leverage / squares.sum()) / (expected @ leverage / expected.sum()))


@dataclass(frozen=True)
class Likelihoods:
    """Every site's likelihood as far as it is believed, the target's first. `is_false` marks donors that lie."""

    readings: Readings
    information: Floats
    score: Floats
    baseline_variance: Floats
    is_false: Bools

    @classmethod
    def of(cls, readings: Readings) -> Self:
        """With each claim to precision checked."""
        (information, score), design = readings.likelihoods, readings.design
        scored = np.array([0, *(len(each.scores.term) if each.scores else 0 for each in readings.donors.evidence)])
        believed, is_false = believed_shares(information, score, scored)
        believed[is_false] = NO_WEIGHT
        information, score = information * believed[:, None, None], score * believed[:, None]
        baseline_variance, baseline = np.zeros(design.width), readings.baseline
        if design.kind.has_risk_term:
            # Differences in risk follow the true baseline. An error in its slopes looks like a modifier at every site.
            share, tilt = baseline.outlook.balance.share, baseline.tilt
            leverage = min(abs(tilt - share) / (tilt * (1 - tilt) + 1e-9), 1.0)  # past that, no effect makes up for it
            baseline_variance[1 : design.baseline_width] = leverage**2 * baseline.prognosis.covariance.diagonal()
        return cls(readings, information, score, baseline_variance, is_false[1:])

    def problem(self, donor_keys: Ints, term_keys: Ints, site_covariates: Floats) -> Problem:
        """For the sampler. The keys, from 0 up, mean the same in every comparison."""
        design, basis, sample = self.readings.design, self.readings.basis, self.readings.sample
        precision, donors, periods = self.information[:, 0, 0], self.readings.donors, design.course.periods
        is_mark = (basis.shape == INDICATOR) & (basis.ramps.low == basis.ramps.high)
        family = np.concatenate(
            [
                [priors.LEVEL],
                np.where((basis.shape == BEND) | is_mark, priors.BENDS, priors.SLOPES),
                np.full(design.common, priors.COMMON_SHAPES),
                np.full(design.loadings.shape[1] - design.common, priors.SHAPES),
                np.full(int(design.risk is not None), priors.RISK),
                np.full(periods, priors.PERIODS),
            ]
        ).astype(np.int64)
        terms, parent = np.full(design.width, -1), np.zeros(design.width, np.int64)
        terms[: 1 + len(basis)] = np.append(0, 1 + periods + term_keys)
        terms[family == priors.PERIODS] = 1 + np.arange(periods)
        parent[1 : 1 + len(basis)] = (basis.shape == BEND) * (1 + np.searchsorted(basis.covariate, basis.covariate))
        unscored = precision[1:][~donors.has_scores].sum() / precision.sum()
        share = np.where(family == priors.SHAPES, len(donors) > 0, unscored)
        shared_bias = np.array([_SHARED_BIAS.get(each, 0.0) for each in family.tolist()]) * share / np.median(precision)
        # The weak prior of a ratio is on the target's coefficients. It also cuts off the other priors' heavy tails.
        information = self.information.copy()
        if design.kind.ratio:
            information[0] += np.diag(np.where(family == priors.LEVEL, *priors.RATIO_DEVIATIONS) ** -2)
        return Problem(
            information,
            self.score,
            family,
            parent,
            self.baseline_variance,
            shared_bias,
            np.append(0, 1 + donor_keys),
            terms,
            float(sample.treated.mean()),
            sample.working_unit,
            site_covariates,
        )

    def network(self, pooled: Pooled, site_covariates: Floats, rng: np.random.Generator) -> Network:
        """With what the sampler found, and the doubts that it does not know of."""
        readings, unexplained = self.readings, self.score - np.einsum("kij,kj->ki", self.information, pooled.means)
        rare, doubt = rare_level_doubt(
            readings.sample,
            readings.design.columns,
            readings.basis,
            readings.donors.size,
            self.information,
            unexplained,
            len(pooled.draws),
            rng,
        )
        pooled = replace(pooled, draws=pooled.draws + doubt)
        precision = self.information[1:, 0, 0]
        levels = pooled.means[1:, 0] + unexplained[1:, 0] / precision
        explained = np.append(0.0, apart_from_target(levels, precision**-0.5, site_covariates))
        return Network(readings, self.information, self.score, self.baseline_variance, pooled, rare, explained)

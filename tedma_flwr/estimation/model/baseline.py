"""The target's baseline: the outcome that its patients can expect, on the link scale and midway between the arms.

It turns a ratio into a difference. Its slopes and its level start from the donors', and follow the target's own rows
as far as those go. So a new site, a tiny one and a large one are all served in the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammainc

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.evidence.donors import Donors
from tedma_flwr.estimation.evidence.likelihood import Likelihood
from tedma_flwr.estimation.evidence.own_rows import own_prognosis
from tedma_flwr.estimation.model.design import Design, Evaluated
from tedma_flwr.estimation.model.outlook import Outlook
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.basis import BEND, Basis

# Beforehand, all slopes together explain this much variance on the link scale, as a usual risk score does.
_PROGNOSIS, _LARGEST_SLOPE, _BEND_SHARE = 0.6, 0.15, 0.05
_SLOPES_APART = 0.06  # how far sites' slopes are taken to differ, until their own scatter shows it
_SPREADS = np.array([0.1, 0.2, 0.35, 0.6, 1.0])  # of the sites' levels: a ratio of risks of 1.1 to 2.7
_SPREAD_CHANCES = np.array([0.12, 0.3, 0.33, 0.18, 0.07])
_TAILS = 6  # degrees of freedom of the levels' distribution, so that a site's own rows can overrule the others'
_FEWEST_EVENTS = 3  # with fewer, a donor declines by default, so that those who answer have more than their share
_ROUGH = 0.3  # the error of a level that is only implied by an older payload, or has the noise of a guarantee
_ROWS = 500  # enough to find how the level must move with the other coefficients


@dataclass(frozen=True)
class Prognosis:
    """The posterior of the baseline's slopes at the target."""

    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, sample: Sample, design: Design, basis: Basis, donors: Donors) -> Self:
        """Sites' slopes scatter around common ones. How large those are is learnt, for slopes and bends apart."""
        width = design.baseline_width - 1
        if design.kind.ratio is None or not width:
            return cls(np.zeros(width), np.zeros((width, width)))
        own, sent = own_prognosis(sample, design), list(donors.prognoses(design))
        is_bend = np.append(basis.shape == BEND, np.ones(width - len(basis), bool))  # and so are the learnt shapes
        scale = np.where(is_bend, _BEND_SHARE, 1.0)
        usual = scale * min(_PROGNOSIS / max(np.sum(~is_bend), 1), _LARGEST_SLOPE)
        apart = _slopes_apart(sent, usual)
        others, variance = _together(sent, apart, width), usual
        for _ in range(8):
            common = np.linalg.inv(others.information + np.diag(1 / variance))
            prior = np.linalg.inv(common + np.diag(apart * scale))
            covariance = np.linalg.inv(prior + own.information)
            mean = covariance @ (prior @ common @ others.score + own.score)
            squares = mean**2 + covariance.diagonal()
            sums, counts = np.bincount(is_bend, squares)[is_bend * 1], np.bincount(is_bend)[is_bend * 1]
            variance = (2 * (3 * usual + sums) / (3 + counts) + squares) / 3
        return cls(mean, np.asarray(covariance, float))


def _together(sent: Sequence[tuple[Floats, Floats, Floats, Floats]], apart: float, width: int) -> Likelihood:
    information, score = np.zeros((width, width)), np.zeros(width)
    for moments, response, covariance, added in sent:
        each = Likelihood.of_moments(moments.clip(-5, 5), response, covariance + np.diag(added + apart))
        information, score = information + each.information, score + each.score
    return Likelihood(information, score)


def _slopes_apart(sent: Sequence[tuple[Floats, Floats, Floats, Floats]], usual: Floats) -> float:
    """The variance between sites, by the method of moments and leaning on the usual one."""
    start = _SLOPES_APART**2
    pooled = _together(sent, start, len(usual))
    slopes = np.linalg.solve(pooled.information + np.diag(1 / usual), pooled.score)
    excess, mass = start / start**2, 1 / start**2  # as one moment would weigh that had no sampling error
    for moments, response, covariance, added in sent:
        noise = covariance.diagonal() + added
        weight = (noise + start) ** -2
        excess += float(weight @ (np.minimum((moments - response @ slopes) ** 2, 25 * (noise + start)) - noise))
        mass += weight.sum()
    return max(excess / mass, start / 4)


@dataclass(frozen=True)
class TargetBaseline:
    """The posterior, given a provisional `effect`: the slopes, and the `chance` of each of some `levels`.

    `rows` are some of the target's, with their `weight` in the level. The treated arm has the share `tilt` of that,
    and `steepness` says how nearly the link is a logarithm there.
    """

    outlook: Outlook
    prognosis: Prognosis
    effect: Floats
    levels: Floats
    chance: Floats
    rows: Evaluated
    weight: Floats
    tilt: float = 0.5
    steepness: float = 0.0

    @classmethod
    def of(
        cls, sample: Sample, design: Design, prognosis: Prognosis, effect: Floats, donors: Donors, levels: Floats
    ) -> Self:
        """`levels` are those of the target's baseline and then the donors', each from its mean outcome alone."""
        kind, rows, some = design.kind, design.on(sample.X), slice(None, None, math.ceil(len(sample) / _ROWS))
        balance, fitted = sample.source.balance(float(effect[0])), np.append(levels[0], prognosis.mean)
        if kind.ratio is None:
            none = np.zeros(1)
            return cls(Outlook(design, fitted, balance), prognosis, effect, none, none, rows, none)
        effects = rows.terms @ effect
        linear = kind.baseline_under(effects, rows.for_baseline @ fitted, balance) + (sample.treated - 0.5) * effects
        own, prior = design.course.own_level(sample, linear), _LevelPrior.of(design, donors, levels)
        grid = np.linspace(min(levels[0], prior.centre) - 5, max(levels[0], prior.centre) + 5, 120)
        for zooms in (True, False):
            log_chance = prior.log_density(grid) + (0 if sample.assumed else own.log_likelihood(grid - levels[0]))
            if zooms:
                first, last = np.flatnonzero(log_chance > log_chance.max() - 12)[[0, -1]]
                grid = np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], 80)
        chance, weight = np.exp(log_chance - log_chance.max()), own.weight / own.weight.sum()
        chance, tilt = chance / chance.sum(), float(weight @ sample.treated)
        steepness = float(weight @ kind.steepness(kind.mean(linear)))
        fitted[0] += _mean_shift(grid - levels[0], chance, steepness)
        outlook, weight = (
            Outlook(replace(design, course=own.course), fitted, balance),
            weight[some] / weight[some].sum(),
        )
        return cls(outlook, prognosis, effect, grid, chance, design.on(sample.X[some]), weight, tilt, steepness)

    def draws(self, design: Design, effects: Floats, rng: np.random.Generator) -> tuple[Floats, Course]:
        """For each draw of the effect's coefficients, one of the baseline's, and the course with as many.

        The level is moved so that the mean outcome on the target's rows stays the one that was drawn.
        """
        count, rows, outlook = len(effects), self.rows, self.outlook
        if design.kind.ratio is None:
            return np.zeros((count, 0)), outlook.design.course
        errors = rng.normal(size=(count, len(self.prognosis.mean))) @ np.linalg.cholesky(self.prognosis.covariance).T
        steady, changes = np.split(effects, [design.steady.stop], axis=1)
        off = (design.columns_at(rows) @ steady.T - (rows.terms @ self.effect)[:, None]).clip(-20, 20)
        # Steps of the golden ratio spread any evenly spaced subset of the draws over the whole distribution.
        shares = (rng.random() + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1
        levels = np.interp(shares, np.cumsum(self.chance) - self.chance / 2, self.levels)
        levels -= _mean_shift(rows.for_baseline[:, 1:] @ errors.T, self.weight, self.steepness)
        course = outlook.design.course.drawn(self.weight @ off, changes, rng)
        return np.column_stack([levels, self.prognosis.mean + errors]), course


@dataclass(frozen=True)
class _LevelPrior:
    """The level of one more site: a mixture of Student's distributions, over the network's `means` and `spreads`."""

    centre: float
    means: Floats
    spreads: Floats
    chance: Floats

    @classmethod
    def of(cls, design: Design, donors: Donors, levels: Floats) -> Self:
        """A random-effects model, on a grid. It allows for the donors with too few events having declined."""
        kind, told = design.kind, donors.states_mean
        if not told.any():
            return cls(float(levels[0]), levels[:1], np.array([2.0]), np.ones((1, 1)))
        some, levels = donors.take(told), levels[1:][told]
        centre, mean = float(np.median(levels)), np.array([source.mean for source in some.sources])
        is_rough = np.array([each.baseline is None or each.guarantee is not None for each in some.evidence])
        events = np.array(list(map(kind.level_precision, some.evidence, some.sources))).clip(0.5)[:, None]
        grid = centre + np.linspace(-5, 5, 101)
        toward = np.where(kind.steepness(mean) < 0, -1.0, 1.0)[:, None]
        expected = events * np.exp((toward * (grid - levels[:, None])).clip(-12, 12))
        answers = np.where(is_rough[:, None], 1.0, gammainc(_FEWEST_EVENTS, expected))
        seen = np.where(is_rough[:, None], expected, expected * gammainc(_FEWEST_EVENTS - 1, expected) / answers)
        variance = (1 + expected / seen) / seen.clip(1) + 0.07**2 + (_ROUGH * is_rough[:, None]) ** 2
        likelihood = np.exp(-((np.log(events / seen) + 0.5 / seen.clip(1)) ** 2) / variance / 2) / np.sqrt(variance)
        log_chance = np.log(_SPREAD_CHANCES)[:, None] - (grid - centre) ** 2 / 2
        for place, spread in enumerate(_SPREADS):
            kernel = _student(grid[:, None] - grid, spread)
            log_chance[place] += np.log((likelihood * answers) @ kernel / (answers @ kernel) + 1e-12).sum(axis=0)
        chance = np.exp(log_chance - log_chance.max())
        likely = chance.max(axis=0) > 1e-6
        return cls(centre, grid[likely], np.hypot(_SPREADS, _ROUGH * is_rough.mean()), chance[:, likely])

    def log_density(self, levels: Floats) -> Floats:
        """Up to a constant."""
        by_spread = zip(self.spreads, self.chance, strict=True)
        parts = [_student(levels[:, None] - self.means, spread) @ chance for spread, chance in by_spread]
        return np.asarray(np.log(np.sum(parts, axis=0)))


def _mean_shift(shifts: Floats, weight: Floats, steepness: float) -> Floats:
    """The one shift on the link scale that moves a mean as far as these do, which lie along the first axis."""
    steepness = float(np.copysign(max(abs(steepness), 1e-4), steepness))
    return np.asarray(np.log(np.tensordot(weight, np.exp((steepness * shifts).clip(-40, 40)), 1)) / steepness)


def _student(distance: Floats, spread: float) -> Floats:
    return np.asarray((1 + (distance / spread) ** 2 / _TAILS) ** (-(_TAILS + 1) / 2) / spread)

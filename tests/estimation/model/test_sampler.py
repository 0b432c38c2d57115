"""The sampler, with nothing switched off, against the model of docs/model.md written out again in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import chisquare

from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.convergence import Convergence
from tedma_flwr.estimation.model.priors import ARM_LEVELS, ARM_TERMS, BENDS, LEVEL, PERIODS, RISK, SHAPES, SLOPES
from tedma_flwr.estimation.model.sampler import pool

FAMILY = np.array([LEVEL, SLOPES, BENDS, BENDS, SLOPES, SHAPES, RISK, PERIODS, ARM_LEVELS, ARM_TERMS])
PARENT = np.array([0, 0, 1, 1, 0, 0, 0, 0, 0, 1])


def from_the_prior(networks, sites, family, parent, common_variance, target_variance, rng):
    """Networks by sites by terms. The level's common part is left at 0, for the caller to deal with its flat prior."""
    mean = priors.PARTS[: family.max() + 1, :, :2]
    chance = np.where(mean % 1, 1 - rng.random((networks, *mean.shape)) ** (mean / (1 - mean % 1)), mean)  # beta
    shares = rng.dirichlet(np.full(priors.CLASSES, priors.CLASS_COUNT), networks)
    site_class = (rng.random((networks, sites, 1)) > shares.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
    oddness = priors.TAILS / rng.chisquare(priors.TAILS, (networks, sites))
    has, coefficients = np.zeros((len(family), 4, networks), bool), np.zeros((networks, sites, len(family)))
    lacks = {}
    for j, (f, up) in enumerate(zip(family, parent, strict=True)):
        for part in range(4):
            follows = has[up, part] & (up != j)
            if part == priors.DEPARTURE:
                follows = follows | has[j, priors.SPREAD] | (has[up, priors.SPREAD] & (family[up] != LEVEL))
            has[j, part] = rng.random(networks) < np.where(follows, chance[:, f, part, 1], chance[:, f, part, 0])
        common, gap, spread, departure = has[j] * priors.PARTS[f, :, 2:] * np.abs(rng.standard_cauchy((4, networks)))
        values = rng.normal((f == RISK) * has[j, 0], np.sqrt(common**2 + common_variance[j]))[:, None]
        values = values + np.take_along_axis(
            gap[:, None] * rng.normal(size=(networks, priors.CLASSES)), site_class, axis=1
        )
        values += spread[:, None] * np.sqrt(oddness) * rng.normal(size=oddness.shape)
        values[:, 0] += np.sqrt(departure**2 + target_variance[j]) * rng.normal(size=networks)
        is_reversed = up != j and family[up] != LEVEL and ~lacks[up]
        share = np.where(is_reversed, 1 - priors.LACKING[f], priors.LACKING[f])
        lacks[j] = has[j, priors.DEPARTURE] & (rng.random(networks) < share)
        values[lacks[j], 0] = 0.0
        coefficients[:, :, j] = values
    return coefficients


def some_information(sites, terms, precision, rng):
    """Uneven sites with correlated terms."""
    rows = rng.normal(size=(sites, 4 * terms, terms)) + 0.5 * rng.normal(size=(sites, 4 * terms, 1))
    return rows.transpose(0, 2, 1) @ rows / (4 * terms) * precision * rng.lognormal(0, 0.7, (sites, 1, 1))


@pytest.mark.parametrize("site_covariates", [0, 2])
def test_the_truths_rank_among_the_draws_is_uniform(site_covariates):
    """Simulation-based calibration: of each coefficient, and of the likelihood, which sees their joint errors."""
    rng, terms, ranks = np.random.default_rng(0), len(FAMILY), []
    for _ in range(800):
        sites, variances = rng.integers(2, 9), 0.01 * (rng.random((2, terms)) < 0.1)
        truth = from_the_prior(1, sites, FAMILY, PARENT, *variances, rng)[0] + 3 * rng.normal() * (FAMILY == LEVEL)
        facts = rng.normal(size=(sites, site_covariates))
        sizes = rng.choice(priors.SITE_SLOPE_SIZES, site_covariates, p=priors.SITE_SLOPE_CHANCES)
        truth[:, 0] += facts @ rng.normal(0, sizes)
        information = some_information(sites, terms, rng.choice([10, 60]), rng)
        noise = np.linalg.cholesky(information) @ rng.normal(size=(sites, terms, 1))
        score = (information @ truth[:, :, None] + noise)[:, :, 0]
        found = pool(information, score, FAMILY, PARENT, *variances, 99, rng, site_covariates=facts)
        values = np.vstack([truth[0], found.draws])
        fit = values @ score[0] - np.sum(values @ information[0] * values, axis=1) / 2
        values = np.column_stack([values, fit])
        below, ties = np.sum(values[1:] < values[0], axis=0), np.sum(values[1:] == values[0], axis=0)
        ranks.append(below + rng.integers(ties + 1))
    p_values = [chisquare(np.bincount(each // 10, minlength=10)).pvalue for each in np.transpose(ranks)]
    assert min(p_values) > 0.01 / len(p_values)
    assert np.mean(np.abs(np.array(ranks) - 49.5) < 45) == pytest.approx(0.9, abs=0.012)


@pytest.mark.parametrize(
    "estimates",
    [
        [[0.1, 0.3, 0.2], [0.5, 0.2, 0.0], [0.4, 0.35, 0.1]],
        [[-0.5, 0.6, 0.4], [0.6, -0.1, 0.0], [-0.3, 0.5, 0.3]],
        [[0.0, 0.0, -0.1], [0.5, 0.6, 0.3], [0.6, 0.5, 0.3]],
    ],
)
def test_the_posterior_is_the_prior_weighted_by_the_likelihood(estimates):
    """Calibration averages over networks, most of them plain. Here sites disagree, so the rare parts matter."""
    rng, family, parent = np.random.default_rng(1), FAMILY[:3], PARENT[:3]
    variances, information = np.array([[0, 0.002, 0], [0.01, 0, 0]]), some_information(3, 3, 15, rng)
    score = np.einsum("kij,kj->ki", information, estimates)
    drawn = from_the_prior(600_000, 3, family, parent, *variances, rng)
    # The flat common level is integrated out: given the rest, it is normal.
    precision = information[:, 0, 0].sum()
    drawn[:, :, 0] += ((score[:, 0].sum() - np.einsum("kj,nkj->n", information[:, 0], drawn)) / precision)[:, None]
    squares = sum(np.sum(drawn[:, site] @ information[site] * drawn[:, site], axis=1) for site in range(3))
    weight = softmax(np.einsum("nkj,kj->n", drawn, score) - squares / 2)
    means = np.tensordot(weight, drawn, 1)
    drawn[:, 0, 0] += rng.normal(size=len(drawn)) / np.sqrt(precision)
    found = pool(information, score, family, parent, *variances, 25_000, rng)
    assert np.abs(means - estimates).max() > 0.1, "nothing is shrunk, so any sampler would pass"
    assert_allclose(found.means, means, atol=0.012)
    for cut in (-0.3, -1e-9, 0.0, 0.15, 0.3, 0.6):  # the target's distribution, with its mass at exactly 0
        assert_allclose(np.mean(found.chains <= cut, axis=(0, 1)), weight @ (drawn[:, 0] <= cut), atol=0.025)


def test_a_site_covariate_moves_a_new_site_as_the_prior_weighted_by_the_likelihood_does():
    rng, nothing = np.random.default_rng(5), np.zeros(1)
    facts, precision = np.array([[1.5], [-1.2], [-0.4], [0.1], [0.9]]), np.array([1e-6, 40, 25, 30, 40])
    estimates = np.array([0, -0.4, -0.1, 0.1, 0.35])
    drawn = from_the_prior(600_000, 5, FAMILY[:1], PARENT[:1], nothing, nothing, rng)[:, :, 0]
    drawn += rng.normal(0, rng.choice(priors.SITE_SLOPE_SIZES, (len(drawn), 1), p=priors.SITE_SLOPE_CHANCES)) * facts.T
    drawn += ((estimates - drawn) @ precision / precision.sum())[:, None]
    weight = softmax(-((drawn - estimates) ** 2) @ precision / 2)
    target = drawn[:, 0] + rng.normal(size=len(drawn)) / np.sqrt(precision.sum())
    given = precision[:, None, None], (precision * estimates)[:, None], FAMILY[:1], PARENT[:1], nothing, nothing
    found = pool(*given, 10_000, rng, site_covariates=facts)
    assert_allclose(found.means[1:, 0], weight @ drawn[:, 1:], atol=0.012)
    for cut in (0.0, 0.2, 0.4, 0.6):
        assert np.mean(found.chains <= cut) == pytest.approx(weight @ (target <= cut), abs=0.025)
    assert np.median(found.chains) > 0.2 + np.median(pool(*given, 1000, rng).chains)


def test_with_many_sites_of_overlapping_classes_the_seed_hardly_moves_the_answer():
    rng, nothing, moves = np.random.default_rng(2), np.zeros(1), []
    for _ in range(3):
        precision = 25 * rng.lognormal(0, 0.5, 64)
        levels = 0.5 * (rng.random(64) < 0.4) + rng.normal(0, np.sqrt(0.01 + 1 / precision))
        given = precision[:, None, None], (precision * levels)[:, None], FAMILY[:1], PARENT[:1], nothing, nothing, 1000
        runs = [pool(*given, np.random.default_rng(seed)) for seed in range(6)]
        figures = np.array([[each.means[0, 0], *np.quantile(each.draws, [0.025, 0.975])] for each in runs])
        moves.append(np.ptp(figures, axis=0).max() / np.mean(figures[:, 2] - figures[:, 1]))
    assert np.median(moves) < 0.1
    assert max(moves) < 0.2  # an end is unsteady if the other class holds just about 2.5% of the posterior


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_the_effective_size_of_an_autoregression_is_the_known_one(correlation):
    chains = np.random.default_rng(3).normal(size=(4, 10_000))
    for step in range(1, chains.shape[1]):
        chains[:, step] += correlation * chains[:, step - 1]
    found = Convergence.of(np.sinh(chains))  # heavy tails change no rank
    assert found.effective_size == pytest.approx(chains.size * (1 - correlation) / (1 + correlation), rel=0.15)
    assert found.is_reached


def test_chains_that_differ_in_place_or_width_or_that_drift_have_not_converged():
    chains, first = np.random.default_rng(4).normal(size=(4, 1000)), np.arange(4)[:, None] == 0
    for faulty in (chains + first, chains * (1 + 4 * first), chains + np.linspace(0, 2, 1000)):
        assert Convergence.of(faulty).r_hat > 1.05
    assert Convergence.of(0 * chains).is_reached

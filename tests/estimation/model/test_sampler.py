"""The Gibbs sampler against the exact posterior, found by listing every combination of the priors' categories."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.sampler import pool

# A few categories of each prior, with their pseudo-counts or, for a departure, their chances.
SIZE, GAP, SPREAD = {1: 1.0, 3: 0.7}, {0: 0.5, 4: 0.8}, {0: 0.6, 4: 0.9}
DEPARTURE, KINDS = {priors.ALIKE: 0.7, priors.WITHOUT: 0.17, 3: 0.13}, {0: 1.0, 1: 0.4, 2: 0.2}
ADAPTING = (SIZE, GAP, GAP, SPREAD)
CATEGORIES = list(product(*ADAPTING, DEPARTURE))
COMMON_VARIANCE, TARGET_VARIANCE = np.array([0.0, 0.02]), np.array([0.01, 0.0])


def urn(draws, counts):
    """The probability of a sequence, where each draw adds one to its own count."""
    counts, probability = dict(counts), 1.0
    for drawn in draws:
        probability *= counts[drawn] / sum(counts.values())
        counts[drawn] += 1
    return probability


def prior_of(first, second):
    """Of the categories of two terms of one family."""
    return (
        np.prod(list(map(urn, zip(first, second, strict=True), ADAPTING)))
        * DEPARTURE[first[-1]]
        * DEPARTURE[second[-1]]
    )


def prior_covariance(kinds, term, size, second_gap, third_gap, spread, departure):
    """Of one term's coefficients at all sites."""
    gaps = np.array([0, priors.SIZES[second_gap], priors.SIZES[third_gap]])[list(kinds)]
    covariance = priors.SIZES[size] ** 2 + COMMON_VARIANCE[term] + np.equal.outer(kinds, kinds) * gaps**2
    covariance += np.eye(len(kinds)) * priors.SPREADS[spread] ** 2
    covariance[0, 0] += TARGET_VARIANCE[term]
    if departure == priors.WITHOUT:
        covariance[0], covariance[:, 0] = 0.0, 0.0
    covariance[0, 0] += priors.DEPARTURES[departure] ** 2
    return covariance


def exact_posterior(information, estimates):
    """Sites by terms, the means and the variances; and each site's probability of being of the target's kind."""
    sites, terms = estimates.shape
    error = np.einsum("kl,kij->kilj", np.eye(sites), np.linalg.inv(information)).reshape(sites * terms, -1)
    assignments, covariances = list(product(KINDS, repeat=sites)), []
    for kinds in assignments:
        first, second = (
            np.array(
                [np.kron(prior_covariance(kinds, term, *each), np.diag(np.arange(2) == term)) for each in CATEGORIES]
            )
            for term in (0, 1)
        )
        covariances.append((first[:, None] + second).reshape(-1, *error.shape))
    of_categories = [prior_of(*pair) for pair in product(CATEGORIES, repeat=2)]
    prior = np.outer([urn(kinds, KINDS) for kinds in assignments], of_categories).ravel()
    same_kind = np.repeat([np.equal(kinds, kinds[0]) for kinds in assignments], len(of_categories), axis=0)
    covariances, seen = np.concatenate(covariances), estimates.ravel()
    inverse = np.linalg.inv(covariances + error)
    weight = softmax(np.log(prior) + (np.linalg.slogdet(inverse)[1] - inverse @ seen @ seen) / 2)
    means = covariances @ inverse @ seen
    variances = (covariances - covariances @ inverse @ covariances).diagonal(axis1=1, axis2=2)
    mean = weight @ means
    return (
        mean.reshape(sites, terms),
        (weight @ (variances + means**2) - mean**2).reshape(sites, terms),
        weight @ same_kind,
    )


@pytest.mark.parametrize("estimates", [[[0.1, 0.3], [0.5, 0.2], [0.4, 0.35]], [[-0.5, 0.6], [0.6, -0.1], [-0.3, 0.9]]])
def test_the_sampler_finds_the_exact_posterior_of_three_sites_and_two_correlated_terms(estimates, monkeypatch):
    monkeypatch.setattr(priors, "KIND_COUNTS", np.array(list(KINDS.values())))
    tables = {"COMMON": SIZE, "BETWEEN_KINDS": GAP, "WITHIN_KIND": SPREAD}
    for name, counts in (tables | dict.fromkeys(["DEPARTING", "DEPARTING_IF_APART"], DEPARTURE)).items():
        table = np.zeros_like(getattr(priors, name))
        table[:, list(counts)] = list(counts.values())
        monkeypatch.setattr(priors, name, table)
    information = np.array([[[12.0, 6], [6, 10]], [[40, -15], [-15, 25]], [[20, 5], [5, 30]]])
    score, family = np.einsum("kij,kj->ki", information, estimates), np.full(2, priors.SLOPES)
    parent, rng = np.zeros(2, np.int64), np.random.default_rng(0)
    found = pool(information, score, family, parent, COMMON_VARIANCE, TARGET_VARIANCE, 100_000, rng)
    means, variances, same_kind = exact_posterior(information, np.array(estimates))
    assert np.abs(means - estimates).max() > 0.1, "nothing is shrunk, so any sampler would pass"
    assert_allclose(found.means, means, atol=0.01)
    assert_allclose(found.draws.var(axis=0), variances[0], rtol=0.05)
    assert_allclose(found.same_kind, same_kind, atol=0.02)

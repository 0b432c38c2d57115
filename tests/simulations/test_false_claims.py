"""Small seeded counts of false claims. They catch a gross fault; the benchmark counts over 400 runs of each."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import binom

from simulations import confounding
from simulations.benchmark import claims
from tedma_flwr.estimation.checks.own_rows import doubly_robust_effect
from tests.support import sample_of

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def most_by_chance(runs, rate=claims.LEVEL):
    return binom.ppf(0.995, runs, rate)


def test_four_tiny_sites_with_no_effect_claim_nothing_more_often_than_the_level_allows():
    runs = pd.DataFrame([claims.no_effect("target of 25", seed) for seed in range(40)])
    assert not runs.refused.any()
    assert runs.average.notna().all()
    runs = runs.drop(columns="borrowing_gain")  # no false claim: borrowing does lower the error of a null effect
    claimed = runs.eq(True).sum()  # the first release said that the effect varies in 10
    assert claimed[claimed > most_by_chance(40)].to_dict() == {}


@pytest.mark.parametrize("share", [0.01, 0.99])
def test_the_doubly_robust_interval_covers_where_one_arm_is_rare(share):
    misses = 0
    for seed in range(400):
        rng = np.random.default_rng([seed, round(100 * share)])
        X = rng.normal(size=(2000, 1))
        treated = rng.random(2000) < expit(logit(share) + 0.3 * X[:, 0])
        figure = doubly_robust_effect(sample_of(X, treated, X[:, 0] + 2 * treated + rng.normal(size=2000), None))
        misses += not figure["low"] < 2 < figure["high"]
    assert misses <= 0.08 * 400


def test_awkward_confounding_seldom_gives_an_effect_with_or_without_a_warning():
    runs = pd.DataFrame([claims.confounded(kind, seed) for kind in confounding.KINDS[1:] for seed in range(4)])
    assert runs.claimed.notna().all()
    assert runs.claimed.sum() <= most_by_chance(len(runs))

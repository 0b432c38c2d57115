"""The rank-weighted average effect and the tests of interaction, against their definitions and against peers."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import kstest
from statsmodels.stats.oneway import anova_oneway

from tedma_flwr.base.sampling import SIMPLE
from tedma_flwr.estimation.checks import interaction
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.ranking import Ranking, variance_factor
from tedma_flwr.estimation.inference.estimate import mean_of


class PseudoOutcomes(SimpleNamespace):
    average_variance, sampling = 1.0, SIMPLE

    def __len__(self):
        return len(self.aipw_scores)


def ranking_of(outcomes, estimates, fold, sign=1, factor=1.0):
    return Ranking(PseudoOutcomes(aipw_scores=outcomes), HeldOut(fold, estimates, estimates), sign, factor)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("digits", [0, 5])
def test_the_averages_and_the_curve_follow_their_definitions(sign, digits):
    rng = np.random.default_rng(digits)
    estimates = rng.normal(size=200).round(digits)
    outcomes = estimates + rng.normal(size=200)
    ranking = ranking_of(outcomes, estimates, np.zeros(200), sign)
    with_ties_averaged = np.array([outcomes[estimates == each].mean() for each in estimates])
    benefits = sign * with_ties_averaged[np.argsort(-sign * estimates)]
    curve = np.array([benefits[: count + 1].mean() - benefits.mean() for count in range(200)])
    assert ranking.autoc["estimate"] == pytest.approx(curve.mean())
    assert ranking.qini["estimate"] == pytest.approx(np.mean(curve * np.arange(1, 201) / 200))
    assert len(ranking.tops) == (18 if digits else len({top.sum() for top in ranking.tops})) > 1
    for top in ranking.tops:
        assert ranking.excess(top)["estimate"] == pytest.approx(curve[top.sum() - 1])


@pytest.mark.parametrize(("slopes", "from_donors"), [(1, 0), (10, 0), (3, 1), (3, 20)])
def test_with_one_effect_for_all_the_ranking_holds_in_5_percent_at_most(slopes, from_donors):
    """The ranking is a regression on the other folds, plus a part that does not come from these rows."""
    rng, fold, found = np.random.default_rng([slopes, from_donors]), np.arange(300) % 5, []
    for _ in range(600):
        X, outcomes = rng.normal(size=(300, slopes)), rng.normal(size=300)
        fits = [X[fold != k].T @ outcomes[fold != k] / 240**0.5 + from_donors for k in range(5)]
        by_fold = np.array(fits) @ X.T
        found.append(ranking_of(outcomes, by_fold[fold, range(300)], fold, 1, variance_factor(by_fold)).autoc)
    estimates, errors, lows = np.array([[each[key] for each in found] for key in ("estimate", "se", "low")])
    assert np.mean(lows > 0) <= 0.05
    assert 0.85 < np.sqrt(np.mean(errors**2)) / estimates.std() < 1.15


def test_the_test_on_own_estimates_is_welchs():
    rng = np.random.default_rng(0)
    groups = [rng.normal(mean, spread, rows) for mean, spread, rows in ((0, 1, 25), (0.5, 3, 60), (0.4, 0.5, 30))]
    found = interaction.from_estimates(list(map(mean_of, groups)), list(map(len, groups)))
    assert found == pytest.approx(anova_oneway(groups, use_var="unequal").pvalue)
    assert interaction.from_estimates([mean_of(groups[0])], [25]) is None


def test_the_test_on_draws_is_uniform_when_groups_share_most_of_their_error():
    rng = np.random.default_rng(0)
    mixing = np.column_stack([np.full(4, 5.0), rng.normal(size=(4, 2))])  # three sources of error for four groups
    draws = mixing @ rng.normal(size=(3, 5000))
    case_mix = np.array([0.5, 2, 0, 1])
    errors = rng.normal(size=(300, 3)) @ mixing.T + rng.normal(size=(300, 4)) * np.sqrt(case_mix)
    found = [interaction.from_draws(7 + error, draws, case_mix) for error in errors]
    assert kstest(found, "uniform").pvalue > 0.01
    assert interaction.from_draws(np.ones(2), np.tile(draws[0], (2, 1)), np.zeros(2)) == 1

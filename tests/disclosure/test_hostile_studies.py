"""Whatever a study says, no patient weighs much in what leaves; and nobody without the key can repeat the noise."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulations.benchmark.awkward import Setting, moves, same_noise, sent
from simulations.benchmark.one_patient import last_outcome
from simulations.lone_donor import LoneDonor
from tedma_flwr import Policy
from tedma_flwr.disclosure.payload.leverage import Sums, bounded, noise_for_fit, orthonormal
from tedma_flwr.exchange.body import encode_body
from tedma_flwr.report.listing import list_numbers
from tedma_flwr.roles.odd_study import odd_study_note
from tests.report.test_listing import assert_all_listed

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def donor_in(setting, seed=0):
    return LoneDonor.of(*setting.site(seed), learner=setting.learner)


@pytest.mark.parametrize("seed", range(48))
def test_one_patients_outcome_moves_no_figure_far(seed):
    """A leverage of 0.2 and three standard deviations give 1.35. A tree or a distilled model can also gain a term."""
    setting = Setting.drawn(seed)
    assert max(moves(setting, seed).values(), default=0) < (1.5 if setting.has_scores else 3)


@pytest.mark.parametrize("seed", range(9))
def test_nor_does_it_with_a_count_late_entry_or_competing_events(seed):
    setting = Setting.of_a_registry(seed)
    assert max(moves(setting, seed).values(), default=0) < (1.5 if setting.has_scores else 3)


@pytest.mark.parametrize("seed", range(12))
def test_nor_does_it_with_weights_or_clusters(seed):
    assert max(moves(Setting.of_a_sample(seed), seed).values(), default=0) < 1.5


@pytest.mark.parametrize("trick", ["heavy_weight", "heavy_in_a_level", "own_cluster"])
def test_no_weight_or_cluster_makes_one_patient_count_as_many(trick):
    found = moves(Setting(rows=400, tricks=(trick,), sampling=("cluster" if "cluster" in trick else "weights",)), 0)
    assert len(found) > 5
    assert max(found.values()) < 1.5


@pytest.mark.parametrize(
    ("kind", "trick"), [("count", "long_exposure"), ("count", "short_exposure"), ("entry", "lone_entry")]
)
@pytest.mark.parametrize("learner", ["auto", "causal-tree"])
def test_no_time_at_risk_makes_one_patient_count_as_many(kind, trick, learner):
    found = moves(Setting(kind, 400, (trick,), learner), 0)
    assert len(found) > 5
    assert max(found.values()) < 1.2


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("trick", ["close_knots", "wide_range", "near_copies", "rare_level"])
def test_no_study_makes_a_score_one_patients_own(trick, version):
    found = moves(Setting(rows=400, tricks=(trick,), version=version), 0)
    assert len(found) > 8
    assert any("product" in name for name in found) == (version == 3)
    assert max(found.values()) < 1.2


@pytest.mark.parametrize("trick", ["close_knots", "near_copies", "rare_level"])
def test_neither_the_terms_nor_their_noise_show_that_the_patient_is_there(trick):
    setting = Setting(rows=300, tricks=(trick,))
    rows, study = setting.site(0)
    with same_noise(0):
        (inside,), (outside,) = (sent(setting, some, study, 0.0) for some in (rows, rows[1:]))
    assert inside.scores.term.tolist() == outside.scores.term.tolist()
    assert inside.scores.noise.tolist() == outside.scores.noise.tolist()


def test_the_case_mix_does_not_give_a_far_value_however_the_study_scales_it():
    setting, found = Setting(tricks=("wide_range",)), []
    rows, study = setting.site(0)
    for far in (300.0, 900.0):
        with same_noise(0):
            found.append(sent(setting, rows.assign(x1=rows.x1.mask(rows.index == 0, far)), study, 0.0)[0].case_mix.key)
    assert found[0] == found[1]


def leverage(columns, covariance):
    """By plain regression of each outcome on the numbers."""
    return np.einsum("ij,ji->i", columns, np.linalg.solve(columns.T @ columns + covariance, columns.T))


@pytest.mark.parametrize("seed", range(8))
def test_bounded_scores_keep_every_row_to_the_limit_and_respond_to_slopes_as_before(seed):
    rng = np.random.default_rng(seed)
    rows, count, most = rng.integers(80, 400), rng.integers(2, 12), rng.uniform(0.05, 0.22)
    multiplier, terms = rng.choice([-0.5, 0.5], rows), rng.standard_t(4, (rows, count))
    terms[:, -1], terms[0, -1] = terms[:, 0], terms[0, 0] + 8
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    noise = np.full(count, max(0.04, 1.5 * count / rows / most - 1))
    (part,) = bounded([Sums(terms, multiplier, np.ones((rows, 1)), noise)], most)
    plain, columns = (
        np.column_stack([np.ones(rows), each - each.mean(axis=0)]) * multiplier[:, None] / np.linalg.norm(multiplier)
        for each in (terms, part.terms)
    )
    assert leverage(plain, np.diag([0, *noise])).max() > most
    assert leverage(columns, np.diag([0, *part.added])).max() < 1.03 * most
    assert_allclose(columns.T @ plain, plain.T @ plain, atol=0.01)
    assert_allclose(np.sum(columns[:, 1:] ** 2, axis=0) + part.added, 1 + part.noise, atol=0.15)


def test_a_fit_that_isolates_a_row_gets_noise_until_it_does_not():
    X = np.random.default_rng(0).normal(size=(100, 3))
    X[1:, 2] = X[1:, 1]
    columns, rng = orthonormal(X)[0], np.random.default_rng(1)
    covariance = np.cov([noise_for_fit(columns, np.full(100, 0.15), rng) for _ in range(2000)], rowvar=False)
    assert leverage(columns, 0).max() > 0.99
    assert leverage(columns, covariance).max() == pytest.approx(0.15, abs=0.015)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("learner", ["auto", "causal-tree"])
def test_the_key_decides_the_noise_in_every_format(version, learner):
    donor = donor_in(Setting(version=version, learner=learner))
    bodies = [encode_body(donor.with_key(number).content()) for number in (0, 0, *range(1, 6))]
    assert bodies[0] == bodies[1]
    assert len(set(bodies)) >= 4


def test_noise_does_not_cancel_between_tables_that_differ_in_one_value_and_in_no_rank():
    donor = LoneDonor.of(*Setting().site(0), policy=Policy(patients_per_number=30))
    outcome = donor.rows.outcome.copy()
    low, next_low = np.argsort(outcome)[:2]
    outcome[low] = (outcome[low] + outcome[next_low]) / 2
    one, other = donor.content(), replace(donor, rows=replace(donor.rows, outcome=outcome)).content()
    assert np.var(one.scores.value - other.scores.value) > 0.3 * one.variance * one.scores.noise.mean()


def test_a_counts_precision_and_its_mean_do_not_cancel_each_others_noise():
    """Both tell the number of events. Their product is free of that number, and must be free of its noise too."""
    donor = donor_in(Setting("count", 400, level=-3))
    contents = [donor.with_key(number).content() for number in range(12)]
    means, variances = np.log([(each.baseline.mean, each.sampling_variance) for each in contents]).T
    assert np.std(means - variances) > 1.5 * np.std(means)


def test_who_knows_all_other_rows_is_often_wrong_about_the_last():
    assert 0.5 < np.mean([last_outcome("400 rows", seed)["right"] for seed in range(2)]) < 0.95


@pytest.mark.parametrize("kind", ["number", "yes-no", "amount", "time", "count", "entry", "competing"])
def test_every_number_is_listed_and_none_has_many_digits(kind):
    donor = donor_in(Setting(kind, 500))
    content = donor.content()
    assert_all_listed(content, donor.site.study)
    fitted = [content.variance, content.function.terms.constant, *content.scores.value, *content.scores.noise]
    if content.baseline:
        fitted += [content.baseline.mean, *content.baseline.prognosis.value, *content.baseline.timing]
        assert "Prognosis" in "\n".join(list_numbers(content, donor.site.study))
    assert all(number == float(f"{number:.3g}") for number in fitted)


def test_the_noise_levels_tell_no_more_than_the_rounded_size():
    rows, study = Setting(rows=204).site(0)
    study, strict = study.model_copy(update={"covariates": study.covariates[:2]}), Policy(patients_per_number=50)
    contents = [LoneDonor.of(rows[:count], study, policy=strict).content() for count in range(196, 205)]
    assert len({(each.size, each.scores.noise.min()) for each in contents}) == 1


@pytest.mark.parametrize(
    ("trick", "words"),
    [(None, None), ("close_knots", "close together for 'x0'"), ("wide_range", "'x1'"), ("wrong_propensity", "arm")],
)
def test_a_donor_is_told_of_an_odd_study(trick, words):
    donor = donor_in(Setting(tricks=(trick,) if trick else ()))
    note = odd_study_note(donor.rows, donor.site.study)
    assert words in note if trick else note is None

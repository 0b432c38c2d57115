"""The leak budget, counted here from what a payload holds. simulations/benchmark/leak.py attacks it."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from simulations.lone_donor import LoneDonor
from tedma_flwr import InputError, Policy, SiteKey
from tedma_flwr.exchange.body import encode_body
from tests.support import donor_with


def trial(rows, covariates=20, risk=None, seed=0):
    rng = np.random.default_rng(seed)
    X, treated = rng.normal(size=(rows, covariates)), np.arange(rows) % 2 == 0
    outcome = treated * X[:, :1].sum(axis=1) + rng.normal(size=rows)
    return X, treated, outcome if risk is None else 1 * (rng.permutation(rows) < risk * rows)


def numbers_told(content):
    """The average, each coefficient and leaf, and each score as far as its noise lets it tell."""
    function, scores = content.function, getattr(content, "scores", None)
    exact = np.count_nonzero(np.concatenate([function.terms.slope, function.terms.pair_slope, function.trees.value]))
    return 1 + exact + (np.sum((scores.value != 0) / (1 + scores.noise)) if scores else 0)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("learner", ["auto", "causal-tree", "causal-forest"])
def test_a_payload_tells_one_number_for_six_rows_or_events_at_most(learner, version):
    assert numbers_told(donor_with(*trial(100), version, learner=learner).content()) <= 100 / 6
    # The budget rests on a count of events with noise, which stays under twice the true one.
    assert numbers_told(donor_with(*trial(400, risk=0.05), version, learner=learner).content()) <= 2 * 20 / 6


def test_a_site_can_tighten_the_budget_and_its_payload_says_which_it_met():
    told = []
    for patients in (6, 30, 100, 1000):
        content = donor_with(*trial(300), policy=Policy(patients_per_number=patients)).content()
        told.append(numbers_told(content))
        assert content.patients_per_number == patients
        assert told[-1] <= max(300 / patients, 1)
    assert told == sorted(set(told), reverse=True)
    with pytest.raises((InputError, ValueError), match="patients_per_number"):
        Policy(patients_per_number=5)


def test_the_noise_is_as_large_as_stated_and_does_not_follow_from_the_seed_and_name():
    """Sites that differ in one value have all but the same scores, so what differs between them is noise."""
    X, treated, outcome = trial(60, covariates=40)
    donor = donor_with(X, treated, np.random.default_rng(1).normal(size=60))
    middling, sent = np.argsort(donor.rows.outcome)[20:50], []
    for first, second in pairwise(middling):
        outcome = donor.rows.outcome.copy()
        outcome[[first, second]] = outcome[[second, first]]
        sent.append(replace(donor, rows=replace(donor.rows, outcome=outcome)).content())
    noise = sent[0].scores.noise
    assert noise.min() > 0.5
    stated = np.mean([each.variance for each in sent]) * noise
    assert np.mean(np.var([each.scores.value for each in sent], axis=0, ddof=1) / stated) == pytest.approx(1, abs=0.25)
    assert encode_body(donor.content()) == encode_body(donor.content())  # or asking twice would average it away


def test_a_target_that_can_guess_the_table_cannot_check_its_guess_against_the_payload():
    """With no covariates, a table is two counts of events. The target tries each pair, under the site's name."""
    treated, pairs = np.arange(60) < 30, list(product(range(3, 11), repeat=2))
    outcomes = [1.0 * (np.arange(60) % 30 < np.where(treated, *pair)) for pair in pairs]
    donor, key = donor_with(np.zeros((60, 0)), treated, outcomes[0]), SiteKey.generate("donor")
    impostor = replace(donor.site, key=key, study=donor.site.study.model_copy(update={"sites": {"donor": key.public}}))
    sent, guessed = (
        [encode_body(LoneDonor(site, replace(donor.rows, outcome=outcome)).content()) for outcome in outcomes]
        for site in (donor.site, impostor)
    )
    assert (
        np.mean([guess == body and guessed.count(body) == 1 for guess, body in zip(guessed, sent, strict=True)]) < 0.2
    )

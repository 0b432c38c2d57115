"""Work in blocks, on tables that are small but for the size of a block, against the same work done at once."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tedma_flwr import simulate
from tedma_flwr.base import blocks
from tedma_flwr.disclosure.payload.bounded_scores import Scoring, bounded_scores
from tedma_flwr.estimation.inference.estimate import mean_of
from tedma_flwr.portable import basis
from tests.support import COLUMNS, network_frame, sample_of


@contextmanager
def small_blocks(rows, cells):
    with patch.multiple(blocks, MOST_CELLS=cells, _LEAST_ROWS=rows), patch.object(basis, "MOST_CELLS", cells):
        yield


def test_made_up_rows_give_the_scores_and_the_noise_that_all_rows_give():
    rng = np.random.default_rng(0)
    terms, multiplier = rng.normal(size=(3000, 4)), rng.choice([-0.3, 0.7], 3000)
    terms[:, 3], terms[0, 2] = np.arange(3000) % 300 == 1, 25  # a rare level, and a far value
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    fitted, noise = np.column_stack([np.ones(3000), terms[:, 0] > 0]), np.full(4, 0.04)
    parts = [
        Scoring(terms.__getitem__, each, its, noise, each * rng.normal(size=3000))
        for each, its in ((multiplier, fitted), (np.ones(3000), fitted[:, :1]))
    ]
    at_once = bounded_scores(parts, 0.05)
    with small_blocks(200, 2000):
        in_blocks = bounded_scores(parts, 0.05)
    assert at_once[0][1].noise[3] > 0.04
    for (scores, sums), (again, few) in zip(at_once, in_blocks, strict=True):
        assert len(few.terms) < 150
        assert_allclose(again, scores, rtol=1e-6)
        assert_allclose([few.noise, few.added], [sums.noise, sums.added], rtol=1e-6)


@pytest.mark.parametrize("kind", ["number", "yes-no"])
def test_models_found_on_a_twelfth_of_the_rows_adjust_as_well_as_those_found_on_all(kind):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(24_000, 6))
    sickness = 0.2 * X.sum(axis=1) + 0.6 * np.abs(X[:, 0]) - 0.5
    treated = rng.random(len(X)) < expit(sickness)
    linear = sickness + 0.3 * treated
    outcome = linear + rng.normal(size=len(X)) if kind == "number" else 1.0 * (rng.random(len(X)) < expit(linear - 2))
    whole = sample_of(X, treated, outcome, None, kind=kind)
    with small_blocks(2000, 100_000):
        refined = sample_of(X, treated, outcome, None, kind=kind)
    one, other = mean_of(whole.aipw_scores), mean_of(refined.aipw_scores)
    assert abs(outcome[treated].mean() - outcome[~treated].mean() - one["estimate"]) > 8 * one["se"]
    assert other["estimate"] == pytest.approx(one["estimate"], abs=0.3 * one["se"])
    errors = [np.std(each.propensity - expit(sickness)) for each in (whole, refined)]
    assert errors[1] < 1.4 * errors[0]


def test_a_donor_that_works_in_blocks_gives_the_same_answer_and_shows_its_progress():
    frame, stages = network_frame(rows=3000, sites="AB")[2800:], set()
    options = {"site": "hospital", "target": "A", **COLUMNS}
    whole = simulate(frame, **options).model
    with small_blocks(800, 8000):
        model = simulate(frame, **options, progress=lambda stage, *_: stages.add(stage)).model
    low, high = whole.effect_interval(frame[:200])
    assert np.mean(np.abs(model.effect(frame[:200]) - whole.effect(frame[:200])) / (high - low)) < 0.1
    assert {"Fitting the arms", "Predicting outcomes", "Taking the scores"} <= stages

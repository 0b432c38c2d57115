"""A few dozen of the sweep's designs. The limits leave room for chance; the benchmark has the close ones."""

import numpy as np
import pytest

from simulations.sweep import trial
from simulations.sweep.corners import by_corner, failures, over_own, run

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("sweep")]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return run(range(48), tmp_path_factory.mktemp("sweep") / "runs.jsonl", workers=1)


def test_every_design_gets_an_answer(runs):
    assert failures(runs) == []
    assert "| all | 48 | 0 |" in by_corner(runs)


def test_intervals_cover(runs):
    assert runs.covered.mean() >= 0.87  # 6 misses in 48 have a chance of 3% at a true 95%
    assert runs.ratio_covered.mean() >= 0.85
    assert runs.patients_covered.mean() >= 0.88


def test_borrowing_beats_the_doubly_robust_estimate(runs):
    assert over_own(runs)[0] < 0.8


def test_honest_donors_are_not_flagged(runs):
    assert runs.flagged.sum() <= 0.01 * runs.answered.sum()


@pytest.mark.parametrize("kind", ["number", "amount", "yes-no", "time"])
def test_swapping_the_arms_mirrors_the_result(kind):
    drawn = trial.draw(0, kind=kind, arms=1, epsilon=None, new_site=False, ratio=4.0, treated=0.25, risk=0.3, donors=5)
    swapped = {"treated": trial.CONTROL, "control": trial.ARMS[0]}
    swapped |= {} if drawn.design.confounding else {"propensity": 0.75}
    patients = drawn.own.covariates.assign(site=trial.TARGET)
    one, other = (drawn.simulate(**changes).model for changes in ({}, swapped))
    (low, high), (other_low, other_high) = one.ate_interval(patients), other.ate_interval(patients)
    found = np.array([one.ate(patients) + other.ate(patients), low + other_high, high + other_low])
    assert np.abs(found).max() < 0.15 * (high - low)

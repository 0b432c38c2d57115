"""A target of any size gets an estimate, which moves from a new site's to its own as its rows grow."""

import numpy as np
import pytest

from simulations.sweep import trial

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
PLAIN = {"arms": 1, "epsilon": None, "confounding": 0.0, "modifier": "none", "covariates": 1, "risk": 0.3}
PLAIN |= {"ratio": 3.0, "treated": 0.3, "donors": 8, "donor_rows": 400, "spread": 0.15}


def average(drawn, **changes):
    model, patients = drawn.simulate(**changes).model, drawn.unseen.covariates
    return model.ate(patients), *model.ate_interval(patients)


@pytest.mark.parametrize("kind", ["number", "amount", "yes-no", "time"])
def test_a_few_rows_give_about_a_new_sites_estimate_and_many_a_narrower_one(kind):
    new, tiny, large = (
        average(trial.draw(1, kind=kind, new_site=rows == 200, target_rows=rows, **PLAIN)) for rows in (200, 5, 3000)
    )
    width = new[2] - new[1]
    assert abs(tiny[0] - new[0]) < width / 4
    assert width / 2 < tiny[2] - tiny[1] < 2 * width
    assert large[2] - large[1] < 0.75 * width


@pytest.mark.parametrize("kind", ["yes-no", "time"])
def test_a_target_with_no_event_or_one_arm_gets_an_estimate_and_forwards_nothing_of_its_own(kind):
    drawn = trial.draw(2, kind=kind, new_site=False, target_rows=12, **PLAIN)
    frame, at_target = drawn.frame, drawn.frame.site == trial.TARGET
    for column, value in (("y", 0), ("arm", trial.CONTROL)):
        drawn = trial.Trial(**vars(drawn) | {"frame": frame.assign(**{column: frame[column].mask(at_target, value)})})
        result = drawn.simulate()
        assert 0 < result.summary["average_effect"]["estimate"] < 0.5
        assert (result.forwardable_summary.get("doubly_robust_effect") or {}).get("estimate") is None


@pytest.mark.parametrize("treated", [0.1, 0.9])
def test_a_new_sites_baseline_follows_the_donors_treated_share(treated):
    design = PLAIN | {"kind": "yes-no", "ratio": 0.15, "risk": 0.4, "treated": treated, "spread": 0.0}
    drawn = trial.draw(3, **design | {"baseline_spread": 0.0, "donor_rows": 2000}, new_site=True, target_rows=200)
    truth = np.mean(drawn.effects(drawn.unseen))
    assert average(drawn, propensity=None)[0] == pytest.approx(truth, rel=0.15)

"""A time is held to the rules of a yes/no outcome, whatever the study's measure."""

import numpy as np
import pandas as pd
import pytest

from simulations.lone_donor import LoneDonor, study_for
from tedma_flwr import simulate

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
ROLES = {"site": "site", "target": "A", "treatment": "z", "outcome": "y", "time": "time", "horizon": 1.0}


def followed(death):
    """Patients of alternating arms who die at these times, or are followed up to 1.5."""
    return pd.DataFrame({"z": np.arange(len(death)) % 2, "time": death.clip(max=1.5), "y": 1 * (death < 1.5)})


def ordinary(seed, rows=400):
    return followed(np.random.default_rng(seed).exponential(1.5, rows))


def every_control_dies(rows=80):
    return followed(np.where(np.arange(rows) % 2, 9.0, np.linspace(0.05, 0.95, rows)))


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_no_effect_is_forwarded_where_the_arm_gives_away_every_outcome(measure):
    frame = pd.concat([every_control_dies().assign(site="A"), ordinary(0).assign(site="B")], ignore_index=True)
    shown = simulate(frame, **ROLES, measure=measure, propensity=0.5).forwardable_summary
    figures = [shown["survival"]["risk"], shown["survival"]["rmst"], shown["average_effect"]]
    assert [each["estimate"] for each in figures] == [None] * 3


def test_a_donor_declines_as_a_time_what_it_declines_as_yes_or_no():
    rows, usual = every_control_dies(), ordinary(0)
    for kept in (["z", "y"], ["z", "y", "time"]):
        assert getattr(LoneDonor.of(rows[kept], study_for(usual[kept])).content(), "code", None) == "too-few-events"


@pytest.mark.parametrize("early_events", [1, 30])
def test_a_periods_hazard_ratio_needs_events_in_that_period(early_events):
    death = 0.13 + np.random.default_rng(1).exponential(0.8, 400)
    death[:early_events] = 0.06
    frame = pd.concat([followed(death).assign(site="A"), ordinary(0).assign(site="B")], ignore_index=True)
    shown = simulate(frame, **ROLES, propensity=0.5).forwardable_summary
    assert shown["survival"]["hazard_ratio"]
    assert bool(shown["survival"]["periods"]) == ("periods" not in shown["withheld"]) == (early_events == 30)

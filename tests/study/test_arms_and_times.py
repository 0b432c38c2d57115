"""Studies with several arms or a time to an event: one spelling for each design, and mistakes named."""

import pytest

from tedma_flwr import InputError, Policy, Study
from tedma_flwr.study.definition import fingerprint_in

ARMS = 'treated = ["low", "high"]\ncontrol = "placebo"\n'
NUMBER = 'kind = "number"\n'
TIMED = 'event = 1\nnon_event = 0\ntime = "days"\nhorizon = 180\n'


@pytest.fixture
def read(tmp_path):
    def study_with(treatment="treated = 1\ncontrol = 0\n", outcome=NUMBER, terms="centre = 60\nscale = 10\n"):
        (tmp_path / "study.toml").write_text(
            f'format = 2\nid = "s"\n[treatment]\ncolumn = "arm"\n{treatment}\n[outcome]\ncolumn = "y"\n{outcome}\n'
            f'[[covariates]]\nname = "age"\nkind = "number"\n{terms}'
        )
        study = Study.read(tmp_path / "study.toml")
        study.save(tmp_path / "again.toml")
        assert Study.read(tmp_path / "again.toml") == study
        return study

    return study_with


@pytest.mark.parametrize(
    ("propensity", "chances"),
    [
        ("", None),
        ('propensity = "Equal"', (1, 1, 1)),
        ("propensity = { HIGH = 1, placebo = 4, low = 2 }", (4, 2, 1)),
        ("propensity = { low = 0.25, high = 0.25 }", (0.5, 0.25, 0.25)),
        ("propensity = { placebo = 0.4, low = 0.2, high = 0.1, dropped = 0.3 }", (0.4, 0.2, 0.1)),
    ],
)
def test_the_chances_are_in_the_order_of_the_arms(read, propensity, chances):
    treatment = read(ARMS + propensity).treatment
    assert (treatment.arms, treatment.chances()) == (("low", "high"), chances)


def test_two_arms_have_one_fingerprint_however_they_are_spelt(read):
    plain = read("treated = 1\ncontrol = 0\npropensity = 0.5")
    for propensity in ('"equal"', "{ 0 = 3, 1 = 3 }", "{ yes = 0.5 }"):
        assert read(f"treated = [1]\ncontrol = 0\npropensity = {propensity}").fingerprint == plain.fingerprint
    assert read("treated = 1\ncontrol = 0\npropensity = { 0 = 1, 1 = 3 }").treatment.chances() == (0.25, 0.75)


def test_a_risk_is_better_lower_unless_the_study_says_otherwise(read):
    endings = ("", 'measure = "rmst"', 'better = "higher"')
    studies = [read(outcome=TIMED + ending) for ending in endings]
    assert [study.outcome.better for study in studies] == ["lower", "higher", "higher"]
    assert {(study.format, study.outcome.kind) for study in studies} == {(2, "time-to-event")}
    assert len({study.fingerprint for study in (*studies, read(outcome=TIMED.replace("180", "90")))}) == 4


def test_the_outcomes_figures_leave_payloads_of_version_1_valid(read):
    upgraded = read(outcome=NUMBER + "centre = 5\nscale = 2\nrange = [0, 20]")
    assert fingerprint_in(upgraded, 1) == read(outcome="", terms="").fingerprint
    assert upgraded.fingerprint != read().fingerprint
    assert upgraded.model_copy(update={"outcome": read().outcome}).fingerprint == read().fingerprint


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"treatment": ARMS + "propensity = 0.5"}, 'there are 3 arms: give "equal"'),
        ({"treatment": ARMS + "propensity = { low = 1, high = 1 }"}, "no chance for 'placebo'"),
        ({"treatment": ARMS + "propensity = { placebo = 1, low = 1, hihg = 1 }"}, "no chance for 'high'"),
        ({"treatment": ARMS + "propensity = { placebo = 1, low = 0, high = 1 }"}, "positive number .* 'low'"),
        ({"treatment": ARMS.replace("high", "Placebo")}, "names the arm 'placebo' twice"),
        ({"treatment": "treated = []\ncontrol = 0"}, "a list of up to"),
        ({"treatment": ARMS, "outcome": "", "terms": ""}, "'age' needs a centre and a scale"),
        ({"outcome": TIMED.replace("horizon = 180", "")}, "needs time, which names a column, and a horizon"),
        ({"outcome": TIMED.replace("180", "0")}, "'outcome.horizon' should be greater"),
        ({"outcome": TIMED.replace("days", "age")}, "'age' has two roles"),
        ({"outcome": 'time = "days"\nhorizon = 180'}, "must name event and non_event"),
        ({"outcome": NUMBER + "horizon = 180"}, 'only if its kind is "time-to-event"'),
        ({"outcome": NUMBER + "range = [5, 1]"}, "range that rises"),
    ],
)
def test_mistakes_are_named(read, parts, message):
    with pytest.raises(InputError, match=message):
        read(**parts)


@pytest.mark.parametrize(
    "keys",
    [
        {"epsilon": 0},
        {"epsilon": 1, "delta": 0.5},
        {"delta": 1e-5},
        {"total_epsilon": 3},
        {"epsilon": 2, "total_epsilon": 1},
    ],
)
def test_a_policy_that_would_seem_to_guarantee_more_than_it_does_is_refused(keys):
    with pytest.raises(ValueError, match=r"epsilon|delta"):
        Policy(**keys)

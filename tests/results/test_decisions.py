"""A model's means over rows, chances of benefit, recommendations and small rules."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr import DataWarning, InputError, load
from tests.support import FIXTURES, run, true_effect

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


@pytest.fixture(scope="module")
def patients(frame):
    return frame[frame.hospital == "A"]


def test_the_mean_over_rows_is_the_summarys_for_all_and_the_rows_own_for_one(result, patients):
    model, average = result.model, result.summary["average_effect"]
    assert_allclose(
        [model.ate(patients), *model.ate_interval(patients)], [average[k] for k in ("estimate", "low", "high")]
    )
    assert_allclose(model.ate_interval(patients[:1], 0.2), np.ravel(model.effect_interval(patients[:1], 0.2)))
    assert_allclose(model.ate_interval(pd.concat([patients] * 20)), model.ate_interval(patients))
    assert_allclose(model.ate_interval(patients, T1=0, T0=1), -np.array(model.ate_interval(patients))[::-1])
    old = patients[patients.age > 65]
    low, high = model.ate_interval(old, 0.01)
    assert low < true_effect(old).mean() < high < low + 1


def test_the_chance_of_benefit_agrees_with_the_interval(result, patients):
    one = patients[:1]
    (low,), (high,) = result.model.effect_interval(one, 0.2)
    assert_allclose([result.model.chance_of_benefit(one, end)[0] for end in (low, high)], [0.9, 0.1], atol=0.04)


def test_a_benefit_is_positive_whichever_way_is_better(result, frame, patients):
    mirrored = run(frame.assign(score=-frame.score), better="lower").model
    for model in (result.model, mirrored):
        clear, worth_it = np.abs(true_effect(patients) - 2) > 0.5, true_effect(patients) > 2
        assert np.array_equal(model.recommend(patients, 2)[clear] == "1", worth_it[clear])
        assert np.array_equal(model.chance_of_benefit(patients, 2)[clear] > 0.5, worth_it[clear])
        assert np.mean((model.rule(patients, least_benefit=2).recommend(patients) == "1") == worth_it) > 0.9
    with pytest.warns(DataWarning, match="to ask for a fall of 2, give 2"):
        mirrored.recommend(patients, -2)


def test_the_printed_rule_is_the_one_that_is_applied(result, patients):
    rule = result.model.rule(patients, depth=3, least_benefit=1.5)
    assert set(rule.covariates) == {"age", "sex"}
    program = str(rule).removesuffix("A missing value meets no condition.")
    for words, code in {
        r"If (\w+) is over (\S+):": r"if row.\1 > \2:",
        r"If (\w+) is at most (\S+):": r"if row.\1 <= \2:",
        r"If (\w+) is (\w+):": r"if row.\1 == '\2':",
        r"Otherwise": "else",
        r"give drug = (\d) \(\d+% of patients\)\.": r"arms.append('\1')",
    }.items():
        program = re.sub(words, code, program)
    new = patients[["age", "sex"]].mask(np.random.default_rng(0).random((len(patients), 2)) < 0.1)
    arms = []
    for row in new.itertuples():
        exec(program, {"row": row, "arms": arms})
    assert rule.recommend(new).tolist() == arms
    assert all(float(cut).is_integer() for cut in re.findall(r"(?:over|most) (\S+):", str(rule)))
    assert str(result.model.rule(patients[::-1], depth=3, least_benefit=1.5)) == str(rule)
    nobody = result.model.rule(patients, least_benefit=50)
    assert str(nobody) == "Give every patient drug = 0."
    assert nobody.recommend(patients).tolist() == ["0"] * len(patients)


@pytest.mark.parametrize("name", ["format-1", "format-2/number", "format-2/yes-no", "format-2/designs"])
def test_models_of_earlier_formats_answer_too(name):
    model, rows = load(FIXTURES / name / "auto.tedma"), pd.read_csv(FIXTURES / name / "expected.csv")
    arm, sign = model.study.treatment.arms[-1], 1 if model.study.outcome.better == "higher" else -1
    benefit = sign * model.effect(rows, T1=arm)
    least = abs(float(np.median(benefit)))
    assert sign * model.ate(rows, T1=arm) == pytest.approx(benefit.mean())
    low, high = np.sort(sign * np.array(model.effect_interval(rows, T1=arm)), axis=0)
    chance = model.chance_of_benefit(rows, least, T1=arm)
    assert np.all(chance[low > least] > 0.96) and np.all(chance[high < least] < 0.04)
    assert np.corrcoef(chance, benefit)[0, 1] > 0
    net = {each: sign * model.effect(rows, T1=each) - least for each in model.study.treatment.arms}
    net = pd.DataFrame(net | {model.study.treatment.control: 0.0})
    by_row, by_rule = (
        sum(net[each][chosen == each].sum() for each in net) - net.sum().max()
        for chosen in (model.recommend(rows, least), model.rule(rows, 3, least).recommend(rows))
    )
    assert by_row == pytest.approx(net.max(axis=1).sum() - net.sum().max())
    assert by_rule >= 0.9 * by_row
    if name == "format-1":
        with pytest.raises(InputError, match="format 1, which has each row's interval but none for a mean"):
            model.ate_interval(rows)
    else:
        low, high = model.ate_interval(rows, T1=arm)
        assert low < model.ate(rows, T1=arm) < high


def test_mistakes_are_named(result, patients):
    model, risks = result.model, FIXTURES / "format-2" / "yes-no"
    for message, ask in {
        "Give one number": lambda: model.recommend(patients, float("nan")),
        "least benefit is '2'": lambda: model.chance_of_benefit(patients, "2"),
        "from 1 to 4": lambda: model.rule(patients, depth=1.5),
        "alpha is 95": lambda: model.ate_interval(patients, 95),
        "0.02 for 2 percentage points": lambda: load(risks / "auto.tedma").recommend(risks / "expected.csv", 2),
    }.items():
        with pytest.raises(InputError, match=message):
            ask()
    for method in (model.ate, model.ate_interval, model.rule):
        with pytest.raises(InputError, match="no rows"):
            method(patients[:0])

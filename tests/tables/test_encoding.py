import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tedma_flwr import InputError, draft_study
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.read import read_table

PLAIN = {"z": [1, 0, 1, 0], "y": [1.5, 2, 3, 4], "x": [5, 6, 7, 8]}


def encode(columns, **options):
    frame = pd.DataFrame(PLAIN | columns)
    study = draft_study(frame, **{"treatment": "z", "outcome": "y", "covariates": ["x"], **options})
    return encode_rows(read_table(frame), study)


@pytest.mark.parametrize("arms", [(1, 0), (1.0, 0.0), (True, False), ("TRUE", "false"), ("Yes ", "no"), ("Y", "N")])
def test_plain_arms_and_events_need_no_flag(arms):
    rows = encode({"z": [*arms, *arms], "y": [*arms, *arms[::-1]]})
    assert (rows.treated.tolist(), rows.outcome.tolist()) == ([True, False, True, False], [1, 0, 0, 1])


@pytest.mark.parametrize("arms", [("drug", "placebo"), ("T", "C"), (1, 2)])
def test_other_arms_are_never_guessed(arms):
    with pytest.raises(InputError, match="--treated"):
        encode({"z": [*arms, *arms]})
    assert encode({"z": [*arms, *arms]}, treated=arms[1]).treated.tolist() == [False, True, False, True]


def test_rows_without_treatment_or_outcome_are_counted_and_missing_covariates_kept():
    columns = {"z": ["a", "b", None, "c", "a", "b"], "y": [1, 2, 3, 4, None, 6], "x": [None, 1, 2, 3, 4, 5]}
    rows = encode(columns, treated="a", control="b")
    assert rows.left_out == {"no_treatment": 1, "other_arm": 1, "no_outcome": 1}
    assert_array_equal(rows.X[:, 0], [np.nan, 1, 5])


def test_a_category_is_encoded_by_the_study_not_by_the_site():
    study = draft_study(pd.DataFrame(PLAIN | {"x": list("aBca")}), treatment="z", outcome="y", covariates=["x"])
    rows = encode_rows(read_table(pd.DataFrame(PLAIN | {"x": ["C ", "c", "d", None]})), study)
    assert rows.X.tolist() == [[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]]
    assert "'d'" in rows.notes[0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"x": ["1", "2", "<5", "4"]}, {}, "column 'x', row 3: '<5' is not a number"),
        ({"x": [1, 2, np.inf, 4]}, {}, "row 3"),
        ({"age": [1, 2, 3, 4]}, {"covariates": ["agee"]}, "no column 'agee'.*Did you mean 'age'"),
        ({}, {"covariates": ["x", "y"]}, "'y' has two roles"),
        ({}, {"covariates": "x"}, "list"),
        ({"z": ["drug"] * 4}, {}, "only one arm"),
        ({"z": [0, 1, 2, 2]}, {"treated": 1}, "--control"),
        ({}, {"treated": "drug"}, "no value 'drug'"),
        ({"y": [2, 2, 2, 2]}, {}, "varies"),
        ({"y": ["dead", "alive"] * 2}, {}, "--event"),
        ({}, {"better": "up"}, "'higher' or 'lower'"),
        ({}, {"propensity": 1.0}, "propensity"),
    ],
)
def test_mistakes_are_named(columns, options, message):
    with pytest.raises(InputError, match=message):
        encode(columns, **options)

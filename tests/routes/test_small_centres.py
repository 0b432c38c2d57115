"""Which centres are joined, and what the user is told of those that are not."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import DataWarning, Policy, draft_study, simulate
from tedma_flwr.routes.small_centres import Centre, pooled
from tedma_flwr.routes.split_table import SplitTable
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.read import read_table

ROLES = {"treatment": "arm", "outcome": "y", "covariates": ["age"]}


def centres_of(sizes, risk=None):
    """Centre 0 is the target. The effect on a number is 1."""
    rng, centre = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"centre": centre, "age": rng.normal(60, 10, len(centre)), "arm": np.arange(len(centre)) % 2})
    return frame.assign(y=frame.arm + rng.normal(size=len(frame)) if risk is None else rng.random(len(frame)) < risk)


def groups_of(frame, policies=None):
    study, table = draft_study(frame, **ROLES, propensity=0.5), read_table(frame)
    split = SplitTable.of(replace(table, site_column="centre"), "centre", 0, False, [])
    policies = split.for_each(policies or Policy(), Policy())
    tables = split.reviewed(study, True)
    donors = {name: Centre(tables[name], "auto", policies[name]) for name in tables if name != "0"}
    donors, members = pooled(donors, study, "0")
    return {name: encode_rows(centre.table, study) for name, centre in donors.items()}, members


def test_small_centres_are_joined_in_order_and_stay_strata():
    frame = centres_of([12, 100, *[10] * 70])
    rows, members = groups_of(frame)
    assert list(rows) == ["1", "pooled 1", "pooled 2", "pooled 3"]
    assert [name for group in members.values() for name in group] == list(map(str, range(2, 72)))
    assert rows["1"].stratum is None
    for name, group in members.items():
        assert 150 <= len(rows[name].outcome) <= 300
        assert np.bincount(rows[name].stratum).tolist() == [10] * len(group)
    assert groups_of(frame.sample(frac=1, random_state=0))[1] == members


def test_groups_grow_until_they_have_the_events_that_the_policy_asks_for():
    rows, members = groups_of(centres_of([100, *[30] * 60], risk=0.02), Policy(min_events=10))
    assert sum(map(len, members.values())) == 60
    assert len(members) > 1
    assert all(group.outcome.sum() >= 10 for group in rows.values())


def test_centres_with_different_policies_are_not_joined_and_too_few_stay_as_they_are():
    rows, members = groups_of(centres_of([50, *[10] * 6]), dict.fromkeys((1, 2), Policy(min_arm=20)))
    assert members == {"pooled 1": ("3", "4", "5", "6")}
    assert list(rows) == ["1", "2", "pooled 1"]


def test_the_flag_is_named_only_when_over_a_tenth_of_the_rows_are_lost():
    with pytest.warns(DataWarning, match="17% of all rows were skipped.*--pool-small"):
        simulate(centres_of([100, 100, *[10] * 4]), site="centre", target=0, **ROLES, propensity=0.5)
    with warnings.catch_warnings(action="error", category=DataWarning):
        simulate(centres_of([100, 100, 10, 10]), site="centre", target=0, **ROLES, propensity=0.5)

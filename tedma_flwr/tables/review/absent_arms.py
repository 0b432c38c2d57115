"""An arm that was not open in some period, as in a platform trial. Its controls are then partly of another time."""

import re

import numpy as np
import pandas as pd

from tedma_flwr.base.labels import label_key
from tedma_flwr.base.types import Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial, words_in

_PERIOD = re.compile(
    r"period\w*|stage|phase|wave|epoch|era|cohort|batch|round|season|semester|quarter|year|yr|month|date|calendar"
    r"|(?:rand|enr|enrol+|incl)(?:dt|dtc|date|year)"
)
_OF_ENROLMENT = re.compile(
    r"rand\w*|enrol\w*|recruit\w*|inclu\w+|entry|index|accrual|admi\w+|diagnos\w+|dx|start|study|trial|platform|protocol"
    r"|time|of|at|id|no|nr|number|\d+"
)
_MOST_PERIODS, _PARTS = 24, 8  # a column with more values is put in order, and cut into so many parts
_EXPECTED = 10.0  # patients of the arm: chance gives none of so many once in 20,000 periods


def absent_arms(trial: Trial) -> list[Finding]:
    """A finding for the first column of periods in which an arm is absent, unless the arms are compared within them."""
    rows = trial.used[trial.sample]
    arm, group = trial.arm[trial.sample][rows].astype(np.int64), _groups(trial)[rows]
    names = (trial.study.treatment.control, *trial.study.treatment.arms)
    for name in trial.other_columns:
        words = words_in(name)
        is_named = any(map(_PERIOD.fullmatch, words))
        if not is_named or not all(_PERIOD.fullmatch(word) or _OF_ENROLMENT.fullmatch(word) for word in words):
            continue
        period = _periods(trial, name)[rows]
        known = period >= 0
        if known.any() and (absent := _absent_arm(arm[known], period[known], group[known], len(names))) is not None:
            within = name if trial.other_values[name].max() < _MOST_PERIODS else "with a column of periods"
            caution = (
                f"The arm {names[absent]!r} is absent in one period of {name!r}, though other arms took patients then. "
                "Any change in the patients or their care over time then looks like an effect. To compare the arms "
                f"within each period, add --strata {within} (in Python, strata=)."
            )
            return [Finding("periods", name, caution=caution)]
    return []


def _groups(trial: Trial) -> Ints:
    """For the sample, the site and the strata within which the arms are compared already."""
    group = trial.site[trial.sample] + 1
    for name in dict.fromkeys(map(label_key, trial.table.strata)):
        codes, labels = trial.table.column(name).coded()
        group = np.unique(group * (len(labels) + 1) + codes[trial.sample] + 1, return_inverse=True)[1]
    return group


def _periods(trial: Trial, name: str) -> Ints:
    """For the sample, each row's period, or -1."""
    places = trial.other_values[name]
    if places.max(initial=0) < _MOST_PERIODS:
        return places
    if name in trial.other_numbers:
        ranks = pd.Series(trial.other_numbers[name]).rank(pct=True)
    else:  # dates, if their year comes first
        texts = trial.other_columns[name].iloc[trial.table.in_frame(trial.sample)].astype(str)
        ranks = pd.to_datetime(texts.str[:10], format="%Y-%m-%d", errors="coerce").rank(pct=True)
    return np.asarray(np.ceil(_PARTS * ranks.fillna(0).to_numpy()), np.int64) - 1


def _absent_arm(arm: Ints, period: Ints, group: Ints, arms: int) -> int | None:
    """One that a period lacks, in all groups or in one, though its share of that group would have given it many."""
    group = np.unique(group, return_inverse=True)[1]
    counts = np.zeros((group.max() + 1, period.max() + 1, arms))
    np.add.at(counts, (group, period, arm), 1)
    rows = counts.sum(axis=2, keepdims=True)
    expected = rows * counts.sum(axis=1, keepdims=True) / rows.sum(axis=1, keepdims=True)
    in_all = (counts.sum(axis=0) == 0) & (expected.sum(axis=0) > _EXPECTED)
    in_one = np.any((counts == 0) & (expected > _EXPECTED + np.log(len(counts))), axis=0)
    found = np.flatnonzero(np.any(in_all | in_one, axis=0))
    return int(found[-1]) if len(found) else None

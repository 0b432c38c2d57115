"""A small, clean trial to spoil in one way at a time, and what the reader then says of it."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from tedma_flwr import draft_study
from tedma_flwr.tables.drafting.study import draft_columns
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.read import read_for

ROLES = {"treatment": "arm", "outcome": "y", "covariates": ["age", "sex"]}


def trial(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=rows)
    columns = {"age": rng.normal(60, 10, rows).round(), "sex": rng.choice(["F", "M"], rows), "arm": arm}
    return pd.DataFrame(columns | {"y": (45 + 5 * arm + rng.normal(0, 5, rows)).round()})


TRIAL = trial()
STUDY = draft_study(TRIAL, **ROLES)


def random():
    return np.random.default_rng(1)


def rows_of(data, study=None, **roles):
    study = study or draft_columns(data, **ROLES | roles)
    return encode_rows(read_for(study, data), study)


def said(data, **roles):
    rows = rows_of(data, **roles)
    return " ".join((*rows.notes, *rows.oddities, *rows.cautions))


def saved(frame, folder, name="rows.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name


def assert_same(rows, expected):
    for part in ("X", "treated", "outcome"):
        assert_array_equal(getattr(rows, part), getattr(expected, part))
    assert rows.left_out == expected.left_out

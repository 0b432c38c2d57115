"""A donor's rows, read as its policy needs."""

import gc
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from tedma_flwr.base.blocks import MOST_CELLS
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.row_by_row import Expected, row_by_row
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.encoding.rows import Rows, encode_rows
from tedma_flwr.tables.table import Table


def donor_rows(read: Callable[[], Table], study: Study, policy: Policy) -> Rows:
    """The rows of the table that `read` gives. Under an epsilon, none of them changes how another is read."""
    rows = _encoded(read, study, policy)
    if rows.X.size > MOST_CELLS:  # the cells of a text file take more memory than the fit, and are done with
        gc.collect()
        pa.default_memory_pool().release_unused()
    return rows


def _encoded(read: Callable[[], Table], study: Study, policy: Policy) -> Rows:
    if policy.epsilon is None:
        return encode_rows(read(), study, may_lack=True)
    with row_by_row(expected_by(study)):
        table = read()  # whose columns may have been read already, together with other sites' rows
        return encode_rows(table.only(np.ones(len(table), bool)), study, may_lack=True)


def expected_by(study: Study) -> Expected:
    """The values and usual sizes of the study's columns."""
    outcome = study.outcome
    figures = {each.name: (each.centre, each.scale) for each in study.covariates}
    figures |= {outcome.time: (outcome.horizon, None)} if outcome.time else {}
    figures |= {outcome.column: (outcome.centre, outcome.scale)}
    size = {label_key(name): max(abs(centre or 0.0), scale or 0.0) for name, (centre, scale) in figures.items()}
    return Expected({label_key(name): values for name, values in study.values.items()}, size)

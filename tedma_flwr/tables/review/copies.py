"""Rows that were pasted twice, in a table with no identifier to show it."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from tedma_flwr.base.types import Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial

# Equal rows are common in a table of few values. A run of 16 that holds 12 different ones has at least 12! orders,
# and does not recur by chance; nor do 30 different rows all occur an even number of times.
_RUN, _DIFFERENT_IN_RUN, _DIFFERENT_ROWS = 16, 12, 30
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def copied_rows(trial: Trial) -> list[Finding]:
    """A finding if a run of rows recurs, or if every row does."""
    sample = trial.sample
    columns = [trial.site[sample], trial.arm[sample], trial.outcome[sample]]
    columns += [] if trial.time is None else [trial.time[sample]]
    columns += [values for _, values in trial.covariates]
    # A row number is left out, as it may have been filled down after the pasting.
    columns += [places for places in trial.other_values.values() if places.max(initial=0) + 1 < len(sample)]
    mixed = np.zeros(len(sample), np.uint64)
    for values in columns:
        mixed = pd.util.hash_array(mixed * _MIXER + values.astype(np.float64).view(np.uint64))
    kinds = pd.factorize(mixed)[0]
    counts = np.bincount(kinds)
    if len(counts) == len(kinds):
        return []
    if run := _recurring_run(kinds):
        (one, two), what = run, f"a run of {_RUN} rows or more occurs twice"
    elif len(counts) >= _DIFFERENT_ROWS and np.gcd.reduce(counts) > 1:
        one, two = np.flatnonzero(kinds == 0)[:2]
        what = "every row occurs more than once"
    else:
        return []
    rows = trial.table.rows[sample]
    note = (
        f"In {trial.table.source}, {what}, as if it was pasted twice: row {rows[two]} repeats row {rows[one]}. "
        "Delete the copies."
    )
    caution = "Some rows look like copies of others. Each row counts as a patient, so the intervals may be too narrow."
    return [Finding("repeats", "", note, caution)]


def _recurring_run(kinds: Ints) -> tuple[int, int] | None:
    if len(kinds) < 2 * _RUN:
        return None
    runs = sliding_window_view(kinds, _RUN)
    hashes = runs.astype(np.uint64) @ np.cumprod(np.full(_RUN, _MIXER))
    again = np.flatnonzero(pd.Series(hashes).duplicated())
    varied = again[np.count_nonzero(np.diff(np.sort(runs[again])), axis=1) + 1 >= _DIFFERENT_IN_RUN]
    return (int(np.argmax(hashes == hashes[varied[0]])), int(varied[0])) if len(varied) else None

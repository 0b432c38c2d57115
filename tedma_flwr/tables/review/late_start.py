"""Late entry that leaves the first part of the time to the horizon unobserved."""

import numpy as np

from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial

_FEWEST_ROWS, _EARLIEST = 30, 0.02  # in an arm, and the share of them who enter first
_UNSEEN = 0.1  # of the horizon


def late_start(trial: Trial) -> list[Finding]:
    """A finding if hardly anybody of some arm is observed at the start."""
    outcome = trial.study.outcome
    if not (outcome.entry and outcome.horizon):
        return []
    entry = trial.table.column(outcome.entry).parsed.numbers
    arms = (entry[trial.used & (trial.arm == arm) & ~np.isnan(entry)] for arm in np.unique(trial.arm[trial.used]))
    if not any(len(each) >= _FEWEST_ROWS and np.quantile(each, _EARLIEST) > _UNSEEN * outcome.horizon for each in arms):
        return []
    caution = (
        f"By {outcome.entry!r}, hardly anybody of one arm is under observation in the first tenth of the time up to "
        "the horizon. Its risk then is extrapolated. To avoid that, count time from a later origin."
    )
    return [Finding("late start", outcome.entry, caution=caution)]

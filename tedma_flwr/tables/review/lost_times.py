"""Times that are filled in only for those who had the event. The others then drop out of every risk set."""

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Bools, Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial

_FEWEST_ROWS = 5  # without the event: fewer may all lack a time by chance
_MOST, _FEW = 0.5, 0.2
_LAST_SEEN, _AT_RISK = "time at which they were last known to be free of the event", "time for which they were at risk"
_IF_ALL_FOLLOWED = (
    " If all were followed up to the horizon, leave out --time and --horizon, and give the event by then as a yes/no "
    "outcome."
)


def lost_times(trial: Trial) -> list[Finding]:
    """Refuse a site whose time is empty or 0 for all without the event. Report one where it is so for most of them."""
    if not (name := trial.study.outcome.time or trial.study.outcome.exposure):
        return []
    time, sites, has_arm = trial.table.column(name).parsed.numbers, max(1, len(trial.site_names)), ~np.isnan(trial.arm)
    lacks_time, is_count = ~(time > 0), trial.time is None
    remedy = "For those patients, give the " + (_AT_RISK if is_count else _LAST_SEEN)

    def count(rows: Bools) -> Ints:
        return np.bincount(trial.site[has_arm & rows], minlength=sites)

    is_free, is_event = trial.flag == 0, trial.flag > 0
    free, free_lacking, free_at_0 = count(is_free), count(is_free & lacks_time), count(is_free & (time == 0))
    events, events_lacking = count(is_event), count(is_event & lacks_time)
    is_suspect = (free >= _FEWEST_ROWS) & (events_lacking < events)
    if (at_fault := is_suspect & (free_lacking == free)).any():
        site = int(np.argmax(at_fault))
        where = f" at site {trial.site_names[site]!r}" if sites > 1 and not at_fault.all() else ""
        what = "0" if free_at_0[site] == free[site] else "empty or 0" if free_at_0[site] else "empty"
        raise InputError(
            f"{trial.table.column(name).place}{where} is {what} for all patients without the event, so only those who "
            f"had it would be compared. {remedy}.{_IF_ALL_FOLLOWED * (not is_count)}"
        )
    if np.any(
        is_suspect & (free >= 4 * _FEWEST_ROWS) & (free_lacking > _MOST * free) & (events_lacking < _FEW * events)
    ):
        caution = (
            f"The time {name!r} is empty or 0 for most patients without the event{' at some site' * (sites > 1)}, and "
            f"for few of those with it. The risks are then far too high. {remedy}."
        )
        return [Finding("lost times", name, caution=caution)]
    return []

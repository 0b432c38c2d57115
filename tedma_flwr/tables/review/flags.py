"""Flags that are "Y" or empty. Only the user can say whether an empty cell means no or unknown."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import answer, label_key
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial
from tedma_flwr.tables.table import Column

FLAG = "flag"
_TICKS = {"x", "checked", "ja", "j", "oui", "si", "sí", "✓", "✔"}
_FEWEST_ROWS = 20  # in fewer, all known values may be yes by chance
_MOST_TICKED = 0.75


def refuse_flag(column: Column, where: str = "", most_values: int = 1) -> None:
    """Refuse a treatment or outcome that has only so many values and empty cells, unless one of them is no."""
    labels = column.labels()
    if (
        0 < len(labels) <= most_values
        and False not in map(answer, labels)
        and (message := _message(column, labels, where))
    ):
        raise InputError(message)


def refuse_flags_at_sites(trial: Trial) -> None:
    """Refuse a site that records only who was treated, or only who had the event, where the study knows both values."""
    study, sites = trial.study, max(1, len(trial.site_names))
    two_valued = {study.treatment.column: trial.treated}
    if study.outcome.event is not None:
        two_valued[study.outcome.column] = np.minimum(trial.flag, 1) if study.outcome.competing else trial.outcome
    for name, values in two_valued.items():
        if sites == 1 and np.any(values == 0):
            continue
        rows, yes, no = (  # rows with no site are counted first, and dropped
            np.bincount(trial.site + 1, weights, sites + 1)[1:] for weights in (None, values == 1, values == 0)
        )
        # Where yes is the rule, a site may have nothing else, and a few unknowns.
        suspects = (rows >= _FEWEST_ROWS) & (yes > 0) & (no == 0) & (yes < _MOST_TICKED * rows)
        for site in np.flatnonzero(suspects).tolist():
            where = f" at site {trial.site_names[site]!r}" if sites > 1 else ""
            refuse_flag(
                trial.table.take(np.flatnonzero(trial.site == site)).column(name),
                where,
                1 + len(study.outcome.competing) * (name == study.outcome.column),
            )


def covariate_flags(column: Column, levels: Sequence[str]) -> list[Finding]:
    """A finding if a covariate is yes or empty."""
    if len(column.table) < _FEWEST_ROWS or len(levels) > 2:
        return []
    if not levels:
        numbers = column.parsed.numbers
        if np.any(np.abs(numbers[:100] - 1) > 0) or np.any(np.abs(numbers - 1) > 0):
            return []
    labels = column.labels()
    is_tick = len(labels) == 1 and (answer(labels[0]) or label_key(labels[0]) in _TICKS)
    # Where the study knows a no as well, a site may just have none, and a few unknowns.
    is_likely = is_tick and (len(levels) < 2 or np.mean(column.coded()[0] >= 0) < _MOST_TICKED)
    if is_likely and (message := _message(column, labels)):
        return [Finding(FLAG, column.name, f"{message} Until then an empty cell counts as missing.")]
    return []


def _message(column: Column, values: Sequence[str], where: str = "") -> str | None:
    empty = sum(int(count) for count, text in zip(column.counts, column.cells.stored, strict=True) if not text)
    if not empty:
        return None
    return (
        f"{column.place}{where} holds only {listing(values)} and {empty:,} empty {'cell' if empty == 1 else 'cells'}. "
        f"If empty means no, add --empty-means-no {column.name} (empty_means_no in Python or a settings file)."
    )

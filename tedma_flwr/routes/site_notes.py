"""The notes that a simulation's many sites give, cut down to a few."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tedma_flwr.base.errors import DataWarning, SiteNote
from tedma_flwr.tables.encoding.oddities import GAPS_ARE_HARMLESS

_MOST_NOTES = 5


@contextmanager
def few_notes() -> Iterator[None]:
    """Gather the donors' harmless notes into one, and show only the first few others: hundreds would bury the rest."""
    show = warnings.showwarning
    gaps: list[str] = []
    others: list[str] = []

    def show_some(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is SiteNote:
            is_gap = str(message).endswith(GAPS_ARE_HARMLESS)
            (gaps if is_gap else others).append(str(message))
            if is_gap or len(others) > _MOST_NOTES:
                return
        show(message, category, *place, **more)

    warnings.showwarning = show_some
    try:
        yield
    finally:
        warnings.showwarning = show
    if len(others) > _MOST_NOTES:
        note = f"{len(others) - _MOST_NOTES} more notes on wild values or value labels at other sites are not shown."
        warnings.warn(note, DataWarning, stacklevel=4)
    if gaps:
        example = next((gap for gap in gaps if "in every row" in gap), gaps[0])
        more = f" There are more notes of this harmless kind: {len(gaps):,} donors have one." * (len(gaps) > 1)
        warnings.warn(example + more, DataWarning, stacklevel=4)

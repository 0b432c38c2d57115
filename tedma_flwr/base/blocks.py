"""Working through a large table in blocks, so that memory grows no faster than the table, and showing how far."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from tedma_flwr.base.types import Floats, Progress, no_progress

MOST_CELLS = 3_000_000
"""Of one array that is made from the rows: 24 MB. A fit holds about ten such at a time."""
_LEAST_ROWS = 15_000  # enough to find any term, product or step that matters, however many the candidates

_progress: ContextVar[Progress] = ContextVar("progress", default=no_progress)


def most_rows(columns: int) -> int:
    """How many rows of that width may be worked on at once."""
    return max(_LEAST_ROWS, MOST_CELLS // max(columns, 1))


def evenly(rows: int, columns: int) -> slice:
    """All the rows or, if they are too many to work on at once, some at even steps."""
    return slice(None, None, max(1, math.ceil(rows / most_rows(columns))))


def blocks(count: int, cells_each: int, stage: str | None = None) -> Iterator[slice]:
    """Slices over so many rows or columns. If it takes several, progress is shown under the name of the `stage`."""
    size = max(1, MOST_CELLS // max(cells_each, 1))
    starts = range(0, max(count, 1), size)
    for done, start in enumerate(starts, start=1):
        yield slice(start, start + size)
        if stage and len(starts) > 1:
            _progress.get()(stage, done, len(starts))


def cross_products(design: Floats, weight: Floats) -> Floats:
    """Of the columns, with a weight for each row."""
    gram = np.zeros((design.shape[1],) * 2)
    for rows in blocks(len(design), design.shape[1]):
        gram += design[rows].T * weight[rows] @ design[rows]
    return gram


@contextmanager
def showing(progress: Progress) -> Iterator[None]:
    """Within this, work in blocks tells `progress` how far it is."""
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)

"""Reading a table so that no row changes how another is read, as differential privacy needs.

Ordinarily a whole column settles its decimal mark, and a whole file its code page. One added row could then move every
other row's values. Inside `row_by_row`, each of those choices is made for each cell, from the study and the settings.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Expected:
    """What the study says of each column, by its `label_key`: its `values`, and a number's usual `size`."""

    values: Mapping[str, tuple[str, ...]]
    size: Mapping[str, float]


_EXPECTED: ContextVar[Expected | None] = ContextVar("expected", default=None)


@contextmanager
def row_by_row(expected: Expected | None) -> Iterator[None]:
    """Tables that are read, and columns that are taken from them, in this block. With None, it changes nothing."""
    token = _EXPECTED.set(expected)
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def read_row_by_row() -> Expected | None:
    """What is expected, if the caller is inside such a block."""
    return _EXPECTED.get()

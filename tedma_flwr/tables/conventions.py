"""What a site says of its table: which rows to use, who the patient is, and what codes and empty cells mean."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Self, TypeAlias

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label

Value: TypeAlias = str | float
Values: TypeAlias = Value | Iterable[Value] | Mapping[str, Value | Iterable[Value]] | None
"""A value or "COLUMN=VALUE", a list of those, or a dict from columns to one or more values."""
Names: TypeAlias = str | Iterable[str] | None


@dataclass(frozen=True)
class Conventions:
    """`missing` and `keep` are pairs of a column and a value. A code for every column has the column ""."""

    missing: tuple[tuple[str, str], ...] = ()
    keep: tuple[tuple[str, str], ...] = ()
    id: tuple[str, ...] = ()
    not_id: tuple[str, ...] = ()
    empty_means_no: tuple[str, ...] = ()

    @classmethod
    def of(cls, missing: Values, keep: Values, id: str | None, not_id: Names, empty_means_no: Names) -> Self:
        """From arguments, flags or settings. Raises `InputError` if one has the wrong form."""
        kept = _pairs(keep)
        if bare := [value for column, value in kept if not column]:
            raise InputError(f"--keep {bare[0]!r} names no column. Write COLUMN=VALUE, as in --keep PARAMCD=OS.")
        if len(_texts(id)) > 1:
            raise InputError(f"id is {id!r}. Name the one column that identifies a patient.")
        return cls(_pairs(missing), kept, _texts(id), _texts(not_id), _texts(empty_means_no))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def columns(self) -> list[str]:
        """Every column that is named."""
        paired = [column for column, _ in (*self.missing, *self.keep) if column]
        return [*paired, *self.id, *self.not_id, *self.empty_means_no]


def _texts(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(map(label, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))


def _pairs(given: Values) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        return tuple(
            (label(column), text)
            for column, values in given.items()
            for text in _texts("" if values is None else values)
        )
    parts = [text.partition("=") for text in _texts(given)]
    return tuple((label(left), label(right)) if equals else ("", left) for left, equals, right in parts)

"""Choosing among the tables in one file: a workbook's sheets, or the data sets in a SAS transport or R file."""

from collections.abc import Collection, Iterable, Mapping

from tedma_flwr.base.errors import MOST_NAMES, InputError, listing, suggestion
from tedma_flwr.base.labels import label_key


def parts_named(names: Collection[str], sheet: str | None, source: str, noun: str) -> list[str]:
    """The part that the user named, or else all of them."""
    found = [name for name in names if sheet in (None, name)] or [
        name for name in names if label_key(name) == label_key(sheet)
    ]
    if not found:
        raise InputError(f"There is no {noun} {sheet!r} in {source}. {suggestion(str(sheet), names, most=MOST_NAMES)}")
    return found


def part_with(columns: Collection[str], headers: Mapping[str, Iterable[object]], source: str, noun: str) -> str:
    """The only part, or the only one whose header has most of the expected `columns`."""
    wanted = set(map(label_key, columns))
    fitting = [name for name, header in headers.items() if len(wanted & set(map(label_key, header))) > len(wanted) / 2]
    name, *others = fitting or headers
    if others:
        choices = listing([name, *others], MOST_NAMES)
        raise InputError(f"{source} has the {noun}s {choices}. Name one with --sheet (sheet in a settings file).")
    return name

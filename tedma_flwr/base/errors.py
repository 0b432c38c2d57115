"""The errors and warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_VALUES = 5  # a column's values may be patients' names, and a message may be pasted into an email
MOST_NAMES = 30  # of columns or sheets


class InputError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The run goes on, but the data has a weakness that the user should know of."""


class SiteNote(DataWarning):
    """A weakness in one site's table, of a kind that most sites of a large network have."""


class FormatError(InputError):
    """Bytes that are not a valid payload or saved model."""


def listing(values: Iterable[object], most: int = MOST_VALUES) -> str:
    """The first few values, quoted so that control characters stay text."""
    quoted = [repr(str(value)[:60]) for value in values]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def suggestion(name: str, known: Iterable[str], or_list: bool = True, most: int = MOST_VALUES) -> str:
    """A sentence that offers the nearest known name, or else lists the first few."""
    by_key = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold(), by_key, n=1, cutoff=0.7)
    if not or_list:
        return f"Did you mean {by_key[nearest[0]]!r}? " if nearest else ""
    return f"Did you mean {by_key[nearest[0]]!r}?" if nearest else f"Choose from {listing(by_key.values(), most)}."

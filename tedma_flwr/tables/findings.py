"""What a review of a table found, short of a reason to refuse it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One doubt about a column.

    The `note` may quote cells and counts, and stays at the site. The `caution` quotes neither, and may be forwarded.
    `codes` are the numbers that look like codes for a missing value.
    """

    topic: str
    column: str
    note: str = ""
    caution: str = ""
    codes: tuple[float, ...] = ()

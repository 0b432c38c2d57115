"""When two spellings of a column, level or site are the same, and how to show one safely."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "#null!", "\\n", "none", "missing"}
    | {".", "?", "-", "--", "\u2013", "\u2014"}
)
_ANSWERS = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u202a-\\u202e\\u2066-\\u2069\\ud800-\\udfff\\ufffe\\uffff]")
_WHOLE = re.compile(r"(-?\d+)(?:\.0+|,00?)")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d\d?")
_INVISIBLE = dict.fromkeys((0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF))


def label(value: object) -> str:
    """A value as text, without padding. 1, 1.0 and "1" are one label."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    text = str(value)
    text = " ".join((text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))).split())
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def label_key(value: object) -> str:
    """What labels are compared by: letter case and Unicode form do not count."""
    text = unicodedata.normalize("NFKC", label(value)).casefold()
    return text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text


def answer(value: object) -> bool | None:
    """True or False for a spelling of yes or no; None for anything else."""
    return _ANSWERS.get(label_key(value))


def is_yes_no(values: Iterable[object]) -> bool:
    """Whether the values are spellings of yes and of no, and of nothing else."""
    return set(map(answer, values)) == {True, False}


def meaning(value: object) -> str | bool:
    """Like `label_key`, but all spellings of yes are one, and so are those of no."""
    said = answer(value)
    return label_key(value) if said is None else said


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a terminal shows them and does not obey them."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)

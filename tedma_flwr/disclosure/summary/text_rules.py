"""The rules for a summary's sentences: its warnings, and the groups that were left out."""

import re

from tedma_flwr.disclosure.summary.redaction import Redaction

# Names are quoted, or follow a flag, and may hold digits. Any other number is a figure.
_NAME_OR_NUMBER = re.compile(
    r"""(?<!\w)'(?:[^'\\]|\\.)*'(?!\w)|"(?:[^"\\]|\\.)*"|--[\w-]+ \S+"""
    r"""|(?P<number>(?<![\w.])\d+(?:[.,]\d+)*(?:%| more)?)"""
)
_SMALL_GROUP = "a small group of patients had only one arm"


def left_out_group(words: str, redaction: Redaction) -> str:
    """A group with only one arm is described if it is large enough. The words tell how each member was treated."""
    return _described(words, redaction, "overlap")


def warning(text: str, redaction: Redaction) -> str:
    """A warning without small groups and rare levels, and with no number but a round share or a setting."""
    groups = sorted(redaction.cohort.left_out, key=len, reverse=True)
    parts = re.split(f"({'|'.join(map(re.escape, groups))})", text) if groups else [text]
    return "".join(
        _described(part, redaction, "warnings")
        if part in groups
        else _without_figures(_without_rare_levels(part, redaction, "warnings"), redaction)
        for part in parts
    )


def _described(words: str, redaction: Redaction, key: str) -> str:
    is_large = redaction.cohort.left_out[words] >= redaction.cohort.least_count
    return _without_rare_levels(words, redaction, key) if redaction.permits(key, small=is_large) else _SMALL_GROUP


def _without_rare_levels(text: str, redaction: Redaction, key: str) -> str:
    for (covariate, level), count in redaction.cohort.level_counts.items():
        for relation, instead in (("=", "a rare level"), ("other than", "any but a rare level")):
            phrase = f"{covariate!r} {relation} {level!r}"
            if phrase in text and not redaction.permits(key, small=count >= redaction.cohort.least_count):
                text = text.replace(phrase, f"{instead} of {covariate!r}")
    return text


def _without_figures(text: str, redaction: Redaction) -> str:
    propensity = redaction.summary["propensity"]["known"]

    def checked(found: re.Match[str]) -> str:
        number = found["number"]
        is_allowed = (
            number is None
            or re.fullmatch(r"\d*[05]%|\d+ more", number) is not None  # the latter ends a list of sites or levels
            or (propensity is not None and number == f"{propensity:g}")
        )
        return found[0] if redaction.permits("warnings", number=is_allowed) else "(withheld)"

    return _NAME_OR_NUMBER.sub(checked, text)

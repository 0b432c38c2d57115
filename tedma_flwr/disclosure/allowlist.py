"""Only a value that a rule allows enters a file that may be forwarded. A value with no rule is an error.

A rule has the shape of the value that it is for. It is one of:

- a function of the value and a context, for a number, a text or a list of those;
- a dict with a rule for each key, for a record or a list of records;
- `Each`, for a dict whose keys are names;
- `Jointly`, for values that are judged or rounded together.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

Change: TypeAlias = Callable[[Any, Any], Any]
Rule: TypeAlias = "Change | Mapping[str, Rule] | Each | Jointly"


@dataclass(frozen=True)
class Each:
    """One rule for every value of a dict, or for a single value that stands in its place."""

    rule: Rule


@dataclass(frozen=True)
class Jointly:
    """`change` is given the whole value. What it returns must then pass `rule`, which so names every key."""

    change: Change
    rule: Rule


def keep(value: Any, context: object) -> Any:
    """For a setting, a name from the study or a fixed sentence: no patient's value is in it."""
    return value


def settled(value: Any, context: object) -> Any:
    """For a value that a `Jointly` around it has dealt with, or that a rule of `coarse` or `case_mix` has made."""
    return value


def apply_rules(value: Any, rule: Rule, context: object, path: str = "") -> Any:
    """A copy of the value as it may be forwarded. Raises LookupError for any part of it that has no rule."""
    if value is None:
        return None
    if isinstance(rule, Jointly):
        return apply_rules(rule.change(value, context), rule.rule, context, path)
    if isinstance(value, list | tuple):
        return [apply_rules(each, rule, context, path) for each in value]
    if not isinstance(value, Mapping):
        rule = rule.rule if isinstance(rule, Each) else rule
        if not callable(rule):
            raise LookupError(f"The rule for {path!r} is for a record, and the value is none.")
        return rule(value, context)
    rules = dict.fromkeys(value, rule.rule) if isinstance(rule, Each) else rule if isinstance(rule, Mapping) else {}
    if unruled := [key for key in value if key not in rules]:
        raise LookupError(f"No rule says how {path}/{unruled[0]} may be forwarded. Add one in tedma_flwr.disclosure.")
    return {key: apply_rules(each, rules[key], context, f"{path}/{key}") for key, each in value.items()}

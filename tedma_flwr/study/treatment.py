"""The study's treatment: its arms, and the chance of each if it was assigned at random."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Literal, Self, TypeAlias

from pydantic import ValidationInfo, field_validator, model_validator

from tedma_flwr.base.errors import listing
from tedma_flwr.base.labels import label, meaning
from tedma_flwr.base.schema import Schema
from tedma_flwr.study.fields import Label, as_label, check_distinct

MOST_ARMS = 20
KnownPropensity: TypeAlias = float | Literal["equal"] | Mapping[str, float]
"""The treated arm's chance, "equal" among the arms that a site has, or a chance for each arm."""


class Treatment(Schema):
    """The treatment's column and arms. `treated` is one arm or several, and each is compared with the `control`.

    `propensity` is None to estimate it. Otherwise it is the known chance of the one treated arm or, with several,
    "equal" or a mapping from arms to their chances. Those may be ratios, such as 2, 1 and 1.

    >>> Treatment(column="dose", treated=("low", "high"), control="none", propensity="equal").chances()
    (1.0, 1.0, 1.0)
    """

    column: Label
    treated: Label | tuple[Label, ...]
    control: Label
    propensity: float | Literal["equal"] | dict[Label, float] | None = None
    leave_out_other_arms: bool = False

    @field_validator("treated", mode="before")
    @classmethod
    def _one_arm_is_a_label(cls, given: object) -> object:
        arms = tuple(map(as_label, given if isinstance(given, list | tuple) else [given]))
        if not 0 < len(arms) <= MOST_ARMS or not all(isinstance(arm, str) and 0 < len(arm) <= 200 for arm in arms):
            raise ValueError(f"must be the treated arm's value, or a list of up to {MOST_ARMS} arms")
        return arms if len(arms) > 1 else arms[0]

    @field_validator("propensity", mode="before")
    @classmethod
    def _propensity_fits_the_arms(cls, given: object, info: ValidationInfo) -> object:
        if given is None or not {"treated", "control"} <= info.data.keys():
            return None
        treated, control = info.data["treated"], info.data["control"]
        return _settled(given, (control, treated) if isinstance(treated, str) else (control, *treated))

    @model_validator(mode="after")
    def _arms_differ(self) -> Self:
        problem = "has one value for both arms: name two" if len(self.arms) == 1 else "names the arm {} twice"
        check_distinct(map(meaning, (self.control, *self.arms)), problem)
        return self

    @property
    def arms(self) -> tuple[str, ...]:
        """The treated arms."""
        return (self.treated,) if isinstance(self.treated, str) else self.treated

    def chances(self) -> tuple[float, ...] | None:
        """The relative chances of the control and then of each treated arm, or None if they are estimated."""
        if self.propensity is None:
            return None
        if isinstance(self.propensity, dict):
            return tuple(self.propensity[arm] for arm in (self.control, *self.arms))
        if isinstance(self.propensity, str):
            return (1.0,) * (1 + len(self.arms))
        return (1 - self.propensity, self.propensity)


def is_known(propensity: object) -> bool:
    """Whether a propensity states the arms' chances, and does not ask for them to be estimated."""
    return isinstance(propensity, Real | str | Mapping)


def _settled(given: object, arms: Sequence[str]) -> KnownPropensity:
    """The propensity in its one spelling, so that equal designs have equal fingerprints. The control comes first."""
    has_two_arms = len(arms) == 2
    if isinstance(given, Mapping):
        chances = _chance_of_each(given, arms)
        return chances[arms[-1]] / sum(chances.values()) if has_two_arms else chances
    if isinstance(given, str) and given.strip().casefold() == "equal":
        return 0.5 if has_two_arms else "equal"
    if not has_two_arms:
        raise ValueError(f'is {given!r}, but there are {len(arms)} arms: give "equal", or a chance for each arm')
    if not 0 < (chance := _as_number(given)) < 1:
        raise ValueError(f'is {given!r}: give a chance greater than 0 and less than 1, "equal", or one for each arm')
    return chance


def _chance_of_each(given: Mapping[object, object], arms: Sequence[str]) -> dict[str, float]:
    """Arms that the study leaves out may have a chance too. If only the control has none, it has what remains."""
    check_distinct(map(meaning, given), "names the arm {} twice")
    chances = {meaning(arm): _as_number(chance) for arm, chance in given.items()}
    if wrong := [label(arm) for arm in given if not 0 < chances[meaning(arm)] < 1e6]:
        raise ValueError(f"needs a positive number as the chance of {wrong[0]!r}")
    if chances.keys() == set(map(meaning, arms[1:])) and (rest := round(1 - sum(chances.values()), 12)) > 0:
        chances[meaning(arms[0])] = rest
    if lacking := [arm for arm in arms if meaning(arm) not in chances]:
        raise ValueError(f"has no chance for {listing(lacking)}: give one for each of {listing(arms)}")
    return {arm: chances[meaning(arm)] for arm in arms}


def _as_number(value: object) -> float:
    try:
        return float(value) if isinstance(value, Real | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan

"""The parts of a summary that only some designs have: a time to an event, several arms, a new site, a guarantee."""

from typing import TypedDict

from tedma_flwr.estimation.inference.estimate import Estimate, Interval


class HazardRatio(Interval):
    """The treated arm's hazard over the control's, from `start` to `end`."""

    start: float
    end: float
    estimate: float


class SurvivalCurves(TypedDict):
    """The share of each of the target's arms that is free of the event at each of the `times`."""

    times: list[float]
    treated: list[float]
    control: list[float]


class ChangeWithTime(TypedDict):
    """Whether the hazard ratio changes with time, up to the horizon."""

    p_value: float
    evident: bool


class CompetingEffect(Estimate):
    """The average effect on the cumulative incidence of the competing events, and how many `donors` stand behind it."""

    evident: bool
    donors: int


class Survival(TypedDict):
    """The average effect on a time to an event, by both measures. The target's `events` count up to the horizon."""

    risk: Estimate
    rmst: Estimate
    hazard_ratio: HazardRatio
    periods: list[HazardRatio]
    changes_with_time: ChangeWithTime
    events: dict[str, int]
    curves: SurvivalCurves | None
    competing: CompetingEffect | None


class KindOfDonor(Estimate):
    """Donors whose effects are alike, and their average effect for patients like the target's."""

    sites: list[str]


class FromDonorsAlone(TypedDict):
    """For a target with no outcomes. `kinds` is empty unless the donors clearly are of two classes.

    `assumed_baseline` is the donors' median risk, mean amount or risk by the horizon. A plain number needs none. It
    is implied if no donor's payload states one, so that it was worked out from their precision.
    """

    assumed_baseline: float | None
    baseline_is_implied: bool
    kinds: list[KindOfDonor]


class PrivacyGuarantee(TypedDict):
    """The differential privacy that a donor's payload states."""

    epsilon: float
    delta: float


class ArmEffect(Estimate):
    """The average effect of the `arm` that it names, against the control."""

    arm: str


class ArmDifference(Estimate):
    """The average effect of one treated arm `against` another. `evident` allows for the number of such pairs."""

    arm: str
    against: str
    evident: bool


class ArmForAll(TypedDict):
    """The share of patients for whom the rule picks an arm, and the mean outcome if all had that arm.

    `evident` says whether the rule's mean differs from that, allowing for the number of arms.
    """

    picked: float
    value: Estimate
    rule_minus_this: Estimate
    evident: bool


class BestArm(TypedDict):
    """The mean outcome, on held-out rows, under the rule that picks among the `arms` that the target has."""

    value: Estimate
    arms: dict[str, ArmForAll]

"""The parts of a summary that lead to a decision: subgroups, a small rule, the ranking and the sensitivity."""

from typing import TypedDict

from tedma_flwr.estimation.inference.estimate import Estimate, Interval
from tedma_flwr.results.design_parts import BestArm


class Subgroup(TypedDict):
    """The mean effect over a subgroup's rows: with borrowing, and the doubly robust one from those rows alone."""

    label: str
    rows: int
    effect: Estimate
    own_effect: Estimate


class Interaction(TypedDict):
    """The p-values of one effect in all subgroups. `p_value` is the lesser, allowing for all such tests of the run."""

    with_borrowing: float | None
    own_rows: float | None
    p_value: float | None
    evident: bool


class Subgrouping(TypedDict):
    """One covariate's subgroups, which the target named in advance."""

    covariate: str
    groups: list[Subgroup]
    interaction: Interaction


RuleQuestion = TypedDict("RuleQuestion", {"covariate": str, "is": str, "cut": float | None, "levels": list[str]})
"""A covariate `is` "over" or "at most" the `cut`, "one of" the `levels`, or "known". A missing value answers no."""


class RuleNode(TypedDict):
    """The `share` of the patients who get an `arm`, or whom a `question` parts into `branches`: yes, and then no."""

    share: float
    arm: str | None
    question: RuleQuestion | None
    branches: list["RuleNode"]


class SmallRule(TypedDict):
    """The best tree of depth 2, and how trees that were found in the same way did on `held_out` patients."""

    tree: RuleNode
    held_out: BestArm | None


class RankingPoint(Estimate):
    """The mean benefit in the `share` of the patients with the best held-out estimates, less that in all."""

    share: float


class RankedBenefit(TypedDict):
    """Rank-weighted average benefits, which are positive if the ranking holds. `evident` is judged by the `autoc`."""

    autoc: Estimate
    qini: Estimate
    evident: bool
    curve: list[RankingPoint]


class WithoutDonor(Estimate):
    """The average effect from a whole fit without the donor of that `name`."""

    name: str


class Sensitivity(TypedDict):
    """The average effect `without` each leading donor, and if the donors' word on the target is half as precise."""

    without: list[WithoutDonor]
    sceptical: Estimate


class ApproximateRatio(Interval):
    """A risk ratio, or what stands in for one."""

    estimate: float


class EValue(TypedDict):
    """The E-values of a `risk_ratio`, which comes from that `measure`, and of its interval's end nearer to 1."""

    measure: str
    risk_ratio: ApproximateRatio
    of_estimate: float
    of_interval: float


class DecisionsPart(TypedDict):
    """What leads from one comparison's estimate to a decision. With several arms, the rule stands above them all."""

    subgroups: list[Subgrouping]
    small_rule: SmallRule | None
    ranking: RankedBenefit | None

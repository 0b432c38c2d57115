"""The summary's type: the aggregates of a run, as plain JSON values. docs/report.md says what each key means."""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from tedma_flwr.estimation.inference.estimate import Estimate, Interval
from tedma_flwr.results.decision_parts import DecisionsPart, EValue, Sensitivity, SmallRule
from tedma_flwr.results.design_parts import (
    ArmDifference,
    ArmEffect,
    BestArm,
    FromDonorsAlone,
    PrivacyGuarantee,
    Survival,
)
from tedma_flwr.results.sampling_parts import SamplingFigures, SiteRegression

FORMAT = 3
Direction: TypeAlias = Literal["helps", "harms", "unclear"]


class TreatmentColumns(TypedDict):
    """The study's treatment."""

    column: str
    treated: str | list[str]
    control: str
    propensity: float | str | dict[str, float] | None
    leave_out_other_arms: bool


class OutcomeColumns(TypedDict):
    """The study's outcome."""

    column: str
    kind: str
    event: str | None
    non_event: str | None
    better: str
    time: str | None
    horizon: float | None
    measure: str | None
    entry: str | None
    competing: list[str]
    exposure: str | None


class Verdict(TypedDict):
    """What the average effect shows, and whether the target's own rows show it too, or are in `conflict`."""

    direction: Direction
    rests_on: Literal["own-rows", "network"]
    conflict: bool


class SiteEntry(TypedDict):
    """A site of the study."""

    name: str
    status: Literal["used", "skipped"]
    weight: float
    reason: str | None
    flag: str | None
    fidelity: float | None


class SiteEffect(Estimate):
    """One site's own average effect, for patients like the target's."""

    name: str


class MetaAnalysis(TypedDict):
    """A random-effects meta-analysis of the sites' average effects. `spread` is their standard deviation, tau."""

    sites: list[SiteEffect]
    average: Estimate
    spread: float
    i_squared: float
    prediction: Interval | None


class Ratio(Interval):
    """The average effect as a ratio."""

    measure: str
    estimate: float


class NumberNeeded(TypedDict):
    """Patients to treat for one event more or less. The interval is None where the effect's includes zero."""

    to: Literal["benefit", "harm"]
    estimate: float
    low: float | None
    high: float | None


class RiskGroup(Estimate):
    """The effect among patients of like `baseline_risk`, and what it would be `at_one_ratio` for all."""

    rows: int
    baseline_risk: float
    at_one_ratio: float


class Modifier(TypedDict):
    """Whether a covariate modifies the effect, on the working scale and on all sites' evidence.

    `p_value` allows for the number of covariates, and is None if the test could not be trusted.
    """

    covariate: str
    p_value: float | None
    evident: bool


class BorrowingWorth(TypedDict):
    """How many more patients of its own the target would have needed for intervals as narrow."""

    for_the_average: int
    for_each_patient: int


class Diagnostic(TypedDict):
    """Split R-hat, which is 1 where the sampler's chains agree, and how many independent draws they are worth."""

    r_hat: float
    effective_size: int


class Diagnostics(TypedDict):
    """How many chains ran, for how many sweeps each, and how well they agree. A ratio is diagnosed by its logarithm."""

    chains: int
    sweeps: int
    average_effect: Diagnostic
    local_average_effect: Diagnostic | None
    worst_patient: Diagnostic


class EffectGroup(Estimate):
    """The observed effect in a quantile group of the held-out estimate."""

    rows: int
    predicted: float


class ProjectionTerm(Estimate):
    """A slope of the best linear projection. `step` is a round change in a number, about as large as its spread."""

    covariate: str
    level: str | None
    reference: str | None
    step: float | None


class Projection(TypedDict):
    """The best linear projection, and the p-value of no slope at all."""

    terms: list[ProjectionTerm]
    p_value: float | None


class RuleEntry(TypedDict):
    """The mean outcome under a rule, the share that it treats, and by how much the borrowed rule's is higher.

    That difference is net of the least benefit, which is charged for each patient who is treated.
    """

    value: Estimate
    treats: float
    borrowed_minus_this: Estimate


class Variation(TypedDict):
    """Whether the effect varies between patients. A test that could not be trusted was not run, and is None."""

    evident: bool
    p_value: float | None
    tests: dict[str, float | None]


class Importance(TypedDict):
    """The shares of what the trees explain."""

    site: float
    covariates: dict[str, float]


class PropensityRange(TypedDict):
    """The known propensity, or the round range of nine in ten estimates. From format 3 on, also whether it was
    matched `within_strata`.
    """

    known: float | None
    low: float | None
    high: float | None
    within_strata: NotRequired[bool]


class Balance(TypedDict):
    """The standardised difference between the arms, before and after weighting by inverse propensity."""

    covariate: str
    level: str | None
    before: float
    after: float


class PropensityBand(Interval):
    """The patients of each arm whose propensity lies in a band."""

    treated: int
    control: int


class Overlap(TypedDict):
    """The groups left out for having one arm, in words. Without randomisation, also propensities and balance."""

    left_out: list[str]
    propensities: list[PropensityBand]
    balance: list[Balance]


class SiteCurve(TypedDict):
    """A site's weight and own estimate along a covariate. The estimate is None at a value that it has not seen."""

    name: str
    weights: list[float]
    effects: list[float | None]


class Axis(TypedDict):
    """A covariate's round values or common levels."""

    covariate: str
    values: list[float] | list[str]


class Curve(Axis):
    """The partial dependence of the estimate on one covariate, and whether it is evidently not flat."""

    effects: list[Estimate]
    p_value: float
    evident: bool
    sites: NotRequired[list[SiteCurve]]


class EffectMap(TypedDict):
    """The partial dependence on two covariates: a row of `effects` for each value `up`."""

    across: Axis
    up: Axis
    effects: list[list[float]]


TreeRule = TypedDict("TreeRule", {"covariate": str, "is": str, "value": float | str, "or_missing": bool})


class TreeNode(TypedDict):
    """A node of the tree for reading. One that was split off by a covariate has a `rule`."""

    sites: list[str]
    effect: float
    branches: list["TreeNode"]
    rule: NotRequired[TreeRule]


class OwnRowsPart(TypedDict):
    """What rests on the target's own rows alone. `not_run` names the checks that they are too few for."""

    doubly_robust_effect: Estimate
    borrowing_gain: Estimate
    effect_groups: list[EffectGroup]
    linear_projection: Projection
    rule_values: dict[str, RuleEntry]
    not_run: list[str]


class ClinicalPart(TypedDict):
    """The effect in the terms that a clinical reader expects."""

    network: MetaAnalysis | None
    relative_effects: list[Ratio]
    number_needed_to_treat: NumberNeeded | None
    baseline_risk_groups: list[RiskGroup]
    modifiers: list[Modifier]
    borrowing_worth: BorrowingWorth | None


class RowsPart(TypedDict):
    """What the target's table gave."""

    rows: int
    treated_rows: int
    rows_left_out: dict[str, int]
    lost_by_arm: dict[str, int]
    missing_values: dict[str, int]
    propensity: PropensityRange
    poor_overlap: float
    overlap: Overlap


class CurvesPart(TypedDict):
    """The estimate along the covariates."""

    curves: list[Curve]
    weights_vary_along: str | None
    effect_map: EffectMap | None


class RunPart(TypedDict):
    """What was asked, and how it was run. `pooled` has each group's centres, and `guarantees` the private donors'."""

    format: int
    forwardable: bool
    withheld: dict[str, str]
    target: str
    treatment: TreatmentColumns
    outcome: OutcomeColumns
    comparisons: int
    least_benefit: float
    borrowed: bool
    pooled: dict[str, list[str]]
    guarantees: dict[str, PrivacyGuarantee]
    warnings: list[str]
    learner: str
    method: str
    policy: dict[str, int | bool]
    seed: int
    study: str
    version: str
    libraries: dict[str, str]


class Summary(RunPart, OwnRowsPart, ClinicalPart, RowsPart, CurvesPart, DecisionsPart):
    """The aggregates of one arm against the control. It holds no date or timing, so equal runs compare equal.

    This is the type of the exact summary. A `forwardable` one has the same keys: its figures are rounded, and those
    that are `withheld`, for the reason given there, are None or missing from their lists.

    If the figures are `from_donors_alone`, those that would rest on the target's outcomes are None or empty too.
    """

    verdict: Verdict
    average_effect: Estimate
    local_average_effect: Estimate
    survival: Survival | None
    from_donors_alone: FromDonorsAlone | None
    sensitivity: Sensitivity | None
    e_value: EValue | None
    sampling: SamplingFigures | None
    meta_regression: SiteRegression | None
    variation: Variation
    sites: list[SiteEntry]
    within_leak_budget: list[str]
    convergence: Diagnostics
    importance: Importance
    tree: TreeNode


class ArmsSummary(RunPart):
    """The aggregates of a run with several treated arms. Each of the `arms` has its own against the control.

    Every summary has an `average_effect` and `sites`. Here they are the first arm's effect, and the mean weights.
    """

    average_effect: ArmEffect
    sites: list[SiteEntry]
    rows: int
    rows_by_arm: dict[str, int]
    rows_left_out: dict[str, int]
    lost_by_arm: dict[str, int]
    missing_values: dict[str, int]
    arms: dict[str, Summary]
    arm_differences: list[ArmDifference]
    best_arm: BestArm | None
    small_rule: SmallRule


RunSummary: TypeAlias = Summary | Any
"""A `Summary` or, with several treated arms, an `ArmsSummary`. A union of the two would need a cast at every use."""

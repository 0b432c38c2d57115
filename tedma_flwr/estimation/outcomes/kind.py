"""What a kind of outcome decides.

Sites share their effects on the kind's link scale, where those are most alike from site to site:

    CATE(x) = mean(baseline(x) + effect(x) / 2) - mean(baseline(x) - effect(x) / 2)

A site's own sums are on a working scale, which is the link scale for small effects. `response` is the way between them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.estimation.outcomes.response import Balance, Form, Response, Source
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.evidence import Evidence

if TYPE_CHECKING:
    from tedma_flwr.estimation.adjustment.preparation import Observed
    from tedma_flwr.estimation.sample import Sample

ByRole: TypeAlias = Mapping[str, Floats]
"""The outcome's other columns, such as its "time"."""
CrossFit: TypeAlias = Callable[[Floats, "OutcomeKind"], "Sample"]
"""From one value for each row, and the kind as which to model it, to the rows with their nuisances."""


class OutcomeKind(ABC):
    """One kind of outcome. The methods that are not abstract suit an outcome with no bounds and the identity link."""

    name: str
    ratio: str | None = None
    """What the shared effect is the log of, in words; None where it is a difference."""
    is_risk: bool = False
    """Whether an effect is a difference in risk, and so has a number needed to treat."""
    reading_factor: int = 1
    """By which an effect is multiplied for reading."""
    outcome_bounds: tuple[float, float] = (-np.inf, np.inf)
    largest_effect: float = np.inf
    variance_is_known: bool = False
    """Whether the mean settles the variance."""
    counts_events: bool = False
    """Whether it counts events, which have no unit to get wrong. Rows with none still tell of the baseline."""
    without_guarantee: str | None = None
    """In words, what keeps a donor from answering with differential privacy, if anything does."""
    has_risk_term: bool = False
    """Whether the network model weighs a shared difference in risk against a shared ratio."""

    def as_stated(self, outcome: Mapping[str, Any]) -> "OutcomeKind":
        """With whatever else the study's outcome settles, such as a horizon."""
        return self

    @abstractmethod
    def round_figures(self, outcome: Floats, follow_up: ByRole) -> dict[str, object]:
        """The centre, scale and range that a study states of the target's outcomes."""

    @abstractmethod
    def events(self, outcome: Floats) -> Events | None:
        """The rows that the policy must count."""

    def clip(self, recorded: Floats) -> Floats:
        """The outcomes as a model that leaves may use them."""
        return clip_extremes(recorded)

    def clip_wild(self, recorded: Floats) -> Floats:
        """The outcomes as a site uses them for itself: only wild ones, which would swamp an average, are clipped."""
        wild = is_wild(recorded)
        return np.where(wild, self.clip(recorded), recorded) if wild.any() else recorded

    def prepared(self, recorded: Floats, follow_up: ByRole, clip: Callable[[Floats], Floats]) -> tuple[Floats, ByRole]:
        """The outcomes and their follow-up as a sample holds them. `clip` is one of the two methods above."""
        return clip(recorded), follow_up

    def sample(self, observed: "Observed", cross_fit: CrossFit) -> "Sample":
        """The rows as every learner and score needs them."""
        return cross_fit(observed.outcome, self)

    @property
    def of_competing_event(self) -> "OutcomeKind | None":
        """The kind of the events that can forestall this one, if there are any."""
        return None

    def blank(self, sample: "Sample") -> "Sample":
        """For a site with no outcomes, from a plain sample of placeholders."""
        return sample

    def link(self, mean: Floats) -> Floats:
        """The scale on which covariates add up."""
        return mean

    def mean(self, linear: Floats) -> Floats:
        """The inverse of `link`."""
        return linear

    def effect_scale(self, mean: Floats) -> Floats:
        """The slope of `mean`, at that mean: the effect that a working effect of 1 has there."""
        return np.ones(len(mean))

    def variance(self, mean: Floats) -> Floats:
        """The outcome's variance at that mean, up to a factor."""
        return np.ones(len(mean))

    def steepness(self, mean: Floats) -> Floats:
        """By what share `effect_scale` grows for a step of 1 on the link scale."""
        return np.zeros(len(mean))

    def baseline_under(self, effect: Floats, fitted: Floats, balance: Balance) -> Floats:
        """Where a baseline that was `fitted` lies under this effect. Here the expected events stay as they were."""
        half = (effect - balance.ratio).clip(-80, 80) / 2
        return np.asarray(fitted - np.log(balance.tilt * np.exp(half) + (1 - balance.tilt) * np.exp(-half)))

    def residual_scale(self, sample: "Sample") -> Floats:
        """By which a site divides its residuals to put them on the working scale."""
        return np.ones(len(sample))

    def working_residual(self, sample: "Sample") -> Floats:
        """The outcome's residual on the working scale."""
        return sample.outcome_residual / sample.residual_scale

    def response(self, source: Source, course: Course, baseline: Floats, effect: Floats, weight: Floats) -> Response:
        """What a site's working effect comes to, on rows with these weights and this truth on the link scale."""
        if self.ratio is None:
            return Response.linear(effect)
        scale = source.scale if source.form is Form.FUNCTION else self.effect_scale
        return Response.of_differences(
            lambda *both: course.arms(self, *both), self.variance, scale, source.treated, baseline, effect, weight
        )

    def unit_effect(self, mean: float) -> float:
        """At that mean, about what a small effect on the link scale is multiplied by in the outcome's units."""
        return float(self.effect_scale(np.array([mean]))[0])

    def implied_mean(self, donor: Evidence, usual: Source) -> float:
        """For a donor that does not state its mean outcome: what its precision implies of that, or NaN."""
        return math.nan

    def pooled_variance(self, donor: Evidence, source: Source) -> float:
        """A donor's variance, without any part that moves with its own estimate and so would bias the average."""
        return donor.variance

    def level_precision(self, donor: Evidence, source: Source) -> float:
        """Of a donor's mean outcome on the link scale, for a kind that has a ratio: about its count of events."""
        mean = np.array([source.mean])
        return float(min(donor.size, 1e8) * (self.effect_scale(mean) ** 2 / self.variance(mean))[0])

    def course(self, sample: "Sample", donors: Sequence[Evidence]) -> Course:
        """How the outcome is expected to unfold in time at the target."""
        return Course()

    def read_course(self, reader: ArrayReader, draws: int) -> Course:
        """A validated course with that many draws."""
        return Course()

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The relative effects, by name, for these pairs of the arms' means."""
        return {}

    def measure(self, column: str, event: str | None) -> str:
        """What the treatment has an effect on, in words."""
        return column

    def unit(self, column: str) -> str:
        """What an effect is measured in, once multiplied by `reading_factor`."""
        return f"in units of {column}"

    def mean_label(self, column: str, event: str | None) -> str:
        """An axis of mean outcomes."""
        return f"Mean {column}"

    def mean_name(self, column: str) -> str:
        """What the mean that a donor states is called."""
        return f"mean {column}"

    def described(self, outcome: Floats, follow_up: ByRole, column: str, event: str | None) -> str:
        """Some rows' outcomes in a few figures, for the site's own user."""
        return f"{f'mean {column}' if event is None else f'share with {column} = {event}'} {outcome.mean():.4g}"

"""A count over a time at risk. Its effects are differences in rates, and are borrowed as log rate ratios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.study.outcome_figures import time_figures
from tedma_flwr.estimation.outcomes.amount import Amount
from tedma_flwr.estimation.outcomes.course import Course, OwnLevel
from tedma_flwr.estimation.outcomes.kind import ByRole, CrossFit
from tedma_flwr.estimation.outcomes.response import Form, Response, Source
from tedma_flwr.portable.evidence import Evidence

if TYPE_CHECKING:
    from tedma_flwr.estimation.adjustment.preparation import Observed
    from tedma_flwr.estimation.outcomes.count.sample import CountSample
    from tedma_flwr.estimation.sample import Sample

EMPHASIS = 0.5
"""A patient counts as their expected rate to this power. 1 is best for Poisson counts and 0 for widely scattered ones.
All sites must use the same, and midway loses 6% at either end where log rates have a standard deviation of a half."""

_ROWS_TO_SHOW_SCATTER = 3.0  # the dispersion is at least this over the rows: a few counts can look regular by chance


@dataclass
class Count(Amount):
    """The means that the methods take are rates: events for each unit of the column `exposure`."""

    exposure: str = "time"

    name = "count"
    ratio = "rate ratio"
    counts_events = True
    without_guarantee = "a count over a time at risk"

    def as_stated(self, outcome: Mapping[str, Any]) -> "Count":
        """With the name of the time at risk."""
        return Count(outcome["exposure"])

    def round_figures(self, outcome: Floats, follow_up: ByRole) -> dict[str, object]:
        """The rate, and the usual time at risk."""
        exposure = usual_exposures(follow_up["exposure"])
        return time_figures(self.prepared(outcome, follow_up, self.clip)[0], exposure, float(exposure.max()))

    def prepared(self, recorded: Floats, follow_up: ByRole, clip: Callable[[Floats], Floats]) -> tuple[Floats, ByRole]:
        """A count is extreme beside what its time at risk leads one to expect, or beside one event if that is more."""
        exposure = follow_up["exposure"]
        usual = 1 + exposure * self.clip(recorded).sum() / usual_exposures(exposure).sum()
        relative = recorded / usual
        count = np.where(clip(relative) < relative, np.ceil(clip(relative) * usual), recorded)
        return count, {"exposure": exposure, "count": count}

    def sample(self, observed: "Observed", cross_fit: CrossFit) -> "CountSample":
        """With its model of the rates. That class is imported late, since every sample imports the kinds."""
        from tedma_flwr.estimation.outcomes.count.sample import CountSample

        return CountSample.fitted(observed, cross_fit)

    def variance(self, mean: Floats) -> Floats:
        """Between a Poisson and a gamma model."""
        return np.asarray(mean ** (2 - EMPHASIS))

    def response(self, source: Source, course: Course, baseline: Floats, effect: Floats, weight: Floats) -> Response:
        """Given the times at risk, each event falls in the treated arm as a coin does whose odds are the ratio."""
        if source.form is Form.FUNCTION:
            return super().response(source, course, baseline, effect, weight)
        one, zero = course.arms(self, baseline, effect)
        events = source.tilt * one * np.exp(-source.anchor) + (1 - source.tilt) * zero
        return Response.of_events(source, events**EMPHASIS, effect, weight)

    def level_precision(self, donor: Evidence, source: Source) -> float:
        """The size alone does not show it, as the time at risk is not sent."""
        variance = donor.sampling_variance / source.scale**2 * source.tilt * (1 - source.tilt)
        return 1 / max(variance, 1e-8)

    def course(self, sample: "Sample", donors: Sequence[Evidence]) -> Course:
        """A site with no outcomes has no counts to fit."""
        return Course() if sample.assumed else _Counts()

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The ratio of the patients' mean rates."""
        return {"rate ratio": treated / control}

    def measure(self, column: str, event: str | None) -> str:
        """The rate."""
        return f"the rate of {column} per unit of {self.exposure}"

    def unit(self, column: str) -> str:
        """Events for each unit of time."""
        return f"in events per unit of {self.exposure}"

    def mean_label(self, column: str, event: str | None) -> str:
        """The mean rate."""
        return f"Mean {column} per unit of {self.exposure}"

    def mean_name(self, column: str) -> str:
        """The rate."""
        return f"rate of {column}"

    def described(self, outcome: Floats, follow_up: ByRole, column: str, event: str | None) -> str:
        """The events, the time at risk and the crude rate."""
        events, time = outcome.sum(), follow_up["exposure"].sum()
        return f"{events:,.0f} events ({column}) in {time:,.6g} of {self.exposure}, a rate of {events / time:.4g}"


def usual_exposures(exposure: Floats) -> Floats:
    """None over three times the mean of the ordinary ones, so that no long follow-up lets one patient dominate."""
    return exposure.clip(max=3 * exposure.clip(max=np.quantile(exposure, 0.95)).mean())


class _Counts(Course):
    """The target's counts are negative binomial."""

    def own_level(self, sample: "Sample", linear: Floats) -> OwnLevel:
        counts = cast("CountSample", sample)
        expected = counts.exposure * sample.kind.mean(linear)
        dispersion = max(counts.dispersion, _ROWS_TO_SHOW_SCATTER / len(sample))
        scatter, sampling = dispersion * expected, sample.sampling
        worth = sample.root_weight**2 / sampling.effect_on_mean((counts.count - expected) / (1 + scatter))
        total, power = worth @ counts.count, worth * (counts.count + 1 / dispersion)

        def log_likelihood(shifts: Floats) -> Floats:
            return np.array([total * shift - power @ np.log1p(scatter * np.exp(shift)) for shift in shifts])

        return OwnLevel(log_likelihood, worth * expected / (1 + scatter), self)

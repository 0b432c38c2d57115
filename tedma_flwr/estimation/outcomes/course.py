"""How an outcome unfolds in time. Most are read once, and this class is for those; a time to an event extends it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tedma_flwr.base.types import Arrays, Floats

if TYPE_CHECKING:
    from tedma_flwr.estimation.outcomes.kind import OutcomeKind
    from tedma_flwr.estimation.sample import Sample


@dataclass(frozen=True)
class OwnLevel:
    """What the target's rows say of the level of its baseline.

    Attributes:
        log_likelihood: Of each of a rising, even grid of amounts that may be added to the level.
        weight: How much each row tells of the level.
        course: The course, fitted to these rows.
    """

    log_likelihood: Callable[[Floats], Floats]
    weight: Floats
    course: "Course"


@dataclass(frozen=True)
class Course:
    """One value for each patient. A course may differ between draws, which are then the columns of every array."""

    @property
    def periods(self) -> int:
        """How many coefficients say how the effect changes over time. They come last."""
        return 0

    def arms(self, kind: "OutcomeKind", baseline: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """The treated and the control arm's mean outcome. The baseline lies midway between them, on the link scale."""
        return kind.mean(baseline + effect / 2), kind.mean(baseline - effect / 2)

    def own_level(self, sample: "Sample", linear: Floats) -> OwnLevel:
        """For rows that are expected at `linear`, on the link scale and in their own arm."""
        kind, mean = sample.kind, sample.kind.mean(linear)
        sampling, missed = sample.sampling, (sample.outcome - mean) * kind.effect_scale(mean) / kind.variance(mean)
        dispersion = sampling.effect_on_mean(missed)
        if not kind.variance_is_known:  # that variance allows for the weights already
            dispersion *= sample.prognosis_variance * len(sample) / sampling.effect_of_weights(missed)

        def log_likelihood(shifts: Floats) -> Floats:
            means = (kind.mean(linear + shift) for shift in shifts)
            slopes = [
                sampling.weighted(sample.outcome - each) @ (kind.effect_scale(each) / kind.variance(each))
                for each in means
            ]
            return np.asarray(cumulative_trapezoid(slopes, shifts, initial=0) / dispersion)

        return OwnLevel(log_likelihood, sampling.weighted(kind.effect_scale(mean) ** 2 / kind.variance(mean)), self)

    def drawn(self, effect: Floats, changes: Floats, rng: np.random.Generator | None = None) -> Self:
        """With a draw for each row of `changes` over time, in which the average effect is off by `effect`."""
        return self

    def take(self, draws: slice) -> Self:
        """Some of the draws."""
        return self

    def period_rows(self, reach: Floats | None, kind: "OutcomeKind") -> tuple[Floats, Floats]:
        """How a site's average, and each of its scores for periods, move with the changes over time."""
        return np.zeros(0), np.zeros((0, 0))

    def to_arrays(self) -> Arrays:
        """The arrays that the kind's `read_course` takes."""
        return {}

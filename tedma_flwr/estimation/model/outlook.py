"""What the target's patients can expect, at the best guess of its baseline, under any effect on the link scale."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.model.design import Evaluated
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.portable.archive import ArrayReader, nested

LARGEST_LOG_RATIO = 20.0  # keeps the arithmetic finite: no risk or mean can tell it from a larger one


@dataclass(frozen=True)
class Outlook:
    """The `baseline` holds the coefficients of the level and the terms, where the log ratio is `effect`.

    Under another effect the baseline moves, so that the mean of both arms stays what the target saw. The treated
    arm has the share `tilt` in that mean, and `steepness` says how nearly the link is a logarithm there.
    """

    kind: OutcomeKind
    course: Course
    baseline: Floats
    effect: float = 0.0
    tilt: float = 0.5
    steepness: float = 0.0

    def differences(self, rows: Evaluated, effects: Floats) -> Floats:
        """Rows by any number of effects: the treated arm's mean less the control's."""
        if self.kind.ratio is None:
            return effects
        effects = effects.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        half = (effects - self.effect) / 2
        moved = mean_shift(np.array([half, -half]), np.array([self.tilt, 1 - self.tilt]), self.steepness)
        one, zero = self.course.arms(self.kind, (rows.for_baseline @ self.baseline)[:, None] - moved, effects)
        return one - zero

    def for_sites(self, levels: Floats, changes: Floats) -> Self:
        """For sites with these average effects, and these changes over time."""
        return replace(self, course=self.course.drawn(levels - self.effect, changes))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        figures = np.array([self.effect, self.tilt, self.steepness])
        return {"baseline": self.baseline, "figures": figures, **nested("course", self.course.to_arrays())}

    @classmethod
    def read(cls, reader: ArrayReader, kind: OutcomeKind, terms: int, sites: int) -> Self:
        """A validated outlook for that many sites."""
        course, figures = kind.read_course(reader.part("course"), sites), reader.floats("figures", 3).tolist()
        return cls(kind, course, reader.floats("baseline", terms), *figures)


def mean_shift(shifts: Floats, weight: Floats, steepness: float) -> Floats:
    """The one shift on the link scale that moves a mean as far as these do, which lie along the first axis."""
    steepness = float(np.copysign(max(abs(steepness), 1e-4), steepness))
    return np.asarray(np.log(np.tensordot(weight, np.exp((steepness * shifts).clip(-40, 40)), 1)) / steepness)

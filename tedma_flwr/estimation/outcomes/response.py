"""What a site's figures come to, on average, under any true effect. The target inverts this to read them.

A site reports sums over its patients, which have no bias however few its events are. They are not linear in the log
ratio that sites share, so the target works out the curve between the two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self, TypeAlias

import numpy as np
from scipy.special import expit, logit

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.portable.archive import ArrayReader

Arms: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From the baseline and the effect, both on the link scale, to the treated and the control arm's mean."""

_STEP = 1e-4  # on the link scale, for a numerical slope


class Form(Enum):
    """How a site's figures were made."""

    SCORES = auto()
    SCORES_OF_FORMAT_2 = auto()
    FUNCTION = auto()
    PRIVATE_SUMS = auto()


@dataclass(frozen=True)
class Source:
    """What the target must know of a site to read its figures.

    Attributes:
        form: How they were made.
        treated: Its treated share.
        mean: Its mean outcome over both arms or, for a time, the risk by the horizon. NaN if it is not known.
        scale: By which a function, which is in the outcome's units, was divided.
        anchor: For a time, the log hazard ratio around which its scores were taken.
        tilt: For a time, the treated arm's share of the events that are expected at that ratio.
    """

    form: Form
    treated: float
    mean: float
    scale: float = 1.0
    anchor: float = 0.0
    tilt: float = 0.5

    def balance(self, ratio: float) -> "Balance":
        """For a baseline that was fitted under this log ratio."""
        return Balance(ratio, float(expit(logit(self.tilt) - self.anchor)))


@dataclass(frozen=True)
class Balance:
    """A baseline is fitted under one log `ratio` for all, where the treated arm has this `share` of those at risk.

    The fit pins down both arms together, and says nothing of the effect. So under any other effect the baseline moves
    to keep that, patient by patient.
    """

    ratio: float
    share: float

    @property
    def tilt(self) -> float:
        """The treated arm's share of a rare event."""
        return float(expit(logit(self.share) + self.ratio))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {"ratio": np.array(self.ratio), "share": np.array(self.share)}

    @classmethod
    def read(cls, reader: ArrayReader) -> Self:
        """A validated balance."""
        ratio, share = float(reader.floats("ratio")), float(reader.floats("share"))
        reader.require(0 <= share <= 1, "share is out of range")
        return cls(ratio, share)


@dataclass(frozen=True)
class Response:
    """For each row: the `expected` working effect, its `slope` in the true effect, and its relative `noise`.

    The slope is at a fixed mean of both arms together. A site that divides by its own mean outcome is read given that
    mean, and `with_mean` is the part of the noise that the mean explains. `per_baseline` is the slope in the baseline.
    """

    expected: Floats
    slope: Floats
    noise: Floats
    with_mean: Floats | None = None
    per_baseline: Floats | None = None

    @classmethod
    def linear(cls, effect: Floats) -> Self:
        """The working effect is the true one."""
        return cls(effect, np.ones(len(effect)), np.ones(len(effect)))

    @classmethod
    def of_differences(
        cls,
        arms: Arms,
        variance: Callable[[Floats], Floats],
        scale: Callable[[Floats], Floats] | float,
        treated: float,
        baseline: Floats,
        effect: Floats,
        weight: Floats,
    ) -> Self:
        """The working effect is the arms' difference over one `scale`: a number, or a function of the site's mean."""
        (one, zero), (one_up, zero_up) = arms(baseline, effect), arms(baseline + _STEP, effect)
        by_one, by_zero, control = (one_up - one) / _STEP, (zero_up - zero) / _STEP, 1 - treated
        divisor = scale(np.array([weight @ (treated * one + control * zero)]))[0] if callable(scale) else scale
        by_mean = treated * by_one + control * by_zero
        in_one, in_zero = variance(one), variance(zero)
        pooled = weight @ (treated * in_one + control * in_zero)
        noise = (control * in_one + treated * in_zero) / pooled
        return cls(
            (one - zero) / divisor,
            by_one * by_zero / np.where(by_mean == 0, 1.0, by_mean) / divisor,
            noise if callable(scale) else noise / (weight @ noise),  # a function comes with its own variance
            np.sqrt(treated * control) * (in_one - in_zero) / pooled if callable(scale) else None,
            (by_one - by_zero) / divisor,
        )

    @classmethod
    def of_events(cls, source: Source, events: Floats, effect: Floats, weight: Floats) -> Self:
        """Each event falls in the treated arm as a coin does whose odds follow the ratio.

        `events` are each row's expected ones, up to a factor. A row's score is those, times how far the coin's chance
        is from the one at the site's anchor.
        """
        share, tilt = events / (weight @ events), expit(logit(source.tilt) + effect - source.anchor)
        off, scale = tilt - source.tilt, source.tilt * (1 - source.tilt)
        expected, slope = share * off / scale, share * tilt * (1 - tilt) / scale
        return cls(source.anchor + expected, slope, slope + expected * off, expected * np.sqrt(scale), expected)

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

from tedma_flwr.base.types import Floats

Arms: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From the baseline and the effect, both on the link scale, to the treated and the control arm's mean."""

STEP = 1e-4  # on the link scale, for a numerical slope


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


@dataclass(frozen=True)
class Response:
    """For each row: the `expected` working effect, its `slope` in the true effect, and its relative `noise`.

    A site that divides by its own mean outcome is read given that mean. A change in the effect then moves the level
    of its baseline, by `level_per_effect`, and the working effect by `per_level` times that. `with_mean` is the part
    of the noise that the mean explains.
    """

    expected: Floats
    slope: Floats
    noise: Floats
    per_level: Floats | None = None
    level_per_effect: Floats | None = None
    with_mean: Floats | None = None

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
        (one, zero), (one_up, zero_up) = arms(baseline, effect), arms(baseline + STEP, effect)
        by_one, by_zero, control = (one_up - one) / STEP, (zero_up - zero) / STEP, 1 - treated
        divisor = scale(np.array([weight @ (treated * one + control * zero)]))[0] if callable(scale) else scale
        by_mean = weight @ (treated * by_one + control * by_zero)
        in_one, in_zero = variance(one), variance(zero)
        pooled = weight @ (treated * in_one + control * in_zero)
        noise = (control * in_one + treated * in_zero) / pooled
        return cls(
            (one - zero) / divisor,
            (by_one + by_zero) / 2 / divisor,
            noise if callable(scale) else noise / (weight @ noise),  # a function comes with its own variance
            (by_one - by_zero) / divisor,
            (control * by_zero - treated * by_one) / 2 / (by_mean or 1.0),
            np.sqrt(treated * control) * (in_one - in_zero) / pooled if callable(scale) else None,
        )

    @classmethod
    def of_events(cls, source: Source, events: Callable[[Floats], Floats], effect: Floats, weight: Floats) -> Self:
        """Each event falls in the treated arm as a coin does whose odds follow the ratio.

        `events` gives each row's expected share of them, up to a factor, under any effects. A row's score is that
        share, times how far the coin's chance is from the one at the site's anchor.
        """
        share, tilt = events(effect), expit(logit(source.tilt) + effect - source.anchor)
        growth, off, total = (events(effect + STEP) - share) / STEP, tilt - source.tilt, weight @ share
        scale = total * source.tilt * (1 - source.tilt)
        expected, coin = share * off / scale, share * tilt * (1 - tilt) / scale
        slope, noise = coin + growth * off / scale, coin + expected * off
        return cls(source.anchor + expected, slope, noise, -expected, growth / total, expected * np.sqrt(scale / total))

    def change(self, columns: Floats, weight: Floats) -> Floats:
        """Rows by columns: by how much the working effect moves when each column is added to the true effect."""
        direct = columns * self.slope[:, None]
        if self.per_level is None or self.level_per_effect is None:
            return direct
        return direct + np.outer(self.per_level, weight * self.level_per_effect @ columns)

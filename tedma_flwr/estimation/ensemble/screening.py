"""Which correctly signed donors look wrong, judged by the target's own rows and by the other donors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.ensemble.panel import DonorEffects
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.model import PortableModel

IMPOSSIBLE = "its effects are far larger than the whole range of the target's outcomes: check its unit"
FLAGS = {
    "claims": "it claims a size or a precision that cannot be true",
    "large": "its effects are larger than the whole range of the target's outcomes: check its unit",
    "unit": "its outcome varies much more, or much less, than the target's, and its effects do not fit: check its unit",
    "swapped": "its effects mirror those of other sites, and do not fit the target: check whether its arms are swapped",
}
_IMPOSSIBLE_RANGES = 30
_OTHER_UNIT = 4.0  # ratio of standard deviations
_NEAR_UNIT = 1.7  # as of pounds and kilograms, less a margin
_MOST_ROWS = 10**8
_REJECTED = 2.5  # standard errors by which a donor's R-loss exceeds the best
_MIRRORED = 0.6  # a mirror image's distance from the others, over the donor's own
_BEYOND_NOISE = 30.0  # in variances of the donor's average effect
_ROWS_COMPARED = 2000


def is_impossible(sample: Sample, effects: Floats) -> bool:
    """Whether one donor's effects are too large for any method to be given them."""
    return not np.abs(effects).max() <= _IMPOSSIBLE_RANGES * np.ptp(sample.outcome)


def flags_for(sample: Sample, donors: Sequence[PortableModel], effects: Floats) -> list[str | None]:
    """For each donor, the first of the FLAGS that applies."""
    if not donors:
        return []
    size, variance = np.array([(donor.size, donor.variance) for donor in donors], float).T
    spread = np.sqrt(variance * size / (sample.average_variance * len(sample)))
    inflated = (size > 1000 * np.median(np.append(size, len(sample)))) & (spread > _OTHER_UNIT)
    false_claims = (spread < 1e-5) | (spread > 1e5) | (size > _MOST_ROWS) | inflated
    large = np.sqrt(np.mean(effects**2, axis=0)) > np.ptp(sample.outcome)
    rejected = _rejected(sample, effects)
    other_unit = _in_other_unit(sample, effects, spread.clip(1e-5), rejected)
    sound = ~(false_claims | large | other_unit)
    swapped = np.zeros(len(donors), bool)
    swapped[sound] = rejected[sound] & _mirrored(sample, effects[:, sound], variance[sound])
    found = np.array([false_claims, large, other_unit, swapped])
    return [list(FLAGS)[int(np.argmax(own))] if own.any() else None for own in found.T]


def most_oppose(sample: Sample, effects: Floats) -> bool:
    """Whether most donors' effects clearly run against the target's rows, as they would if its arms were swapped."""
    products = (sample.treatment_residual * sample.outcome_residual)[:, None] * effects
    against = products.sum(axis=0) < -3 * products.std(axis=0) * np.sqrt(len(sample))
    return bool(against.sum() > max(1, 0.75 * len(against)))


@dataclass(frozen=True)
class Screen:
    """Which donors are `usable`, and the bounds of each one's effects.

    A donor can only be judged on the target's rows, so elsewhere it may not stray far from what it said there.
    """

    usable: Bools
    low: Floats
    high: Floats

    @classmethod
    def of(cls, sample: Sample, effects: Floats, usable: Bools) -> Self:
        """Bounds that lie the whole range of the target's outcomes beyond each donor's effects on its rows."""
        margin = np.ptp(sample.outcome)
        return cls(usable, effects.min(axis=0) - margin, effects.max(axis=0) + margin)

    def bound(self, panel: DonorEffects) -> DonorEffects:
        """Every donor's effects within its bounds."""
        return DonorEffects(np.clip(panel.effects, self.low, self.high), panel.seen)

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {"heeded": self.usable, "low": self.low, "high": self.high}

    @classmethod
    def read(cls, reader: ArrayReader, donors: int) -> Self:
        """A validated screen."""
        return cls(reader.flags("heeded", donors), reader.floats("low", donors), reader.floats("high", donors))


def _losses(sample: Sample, effects: Floats) -> Floats:
    return sample.r_loss(effects.T).T


def _rejected(sample: Sample, effects: Floats) -> Bools:
    """Which donors fit the target's rows clearly worse than the best donor, or than its own pilot estimate."""
    losses = _losses(sample, np.column_stack([effects, sample.pilot]))
    excess = losses[:, :-1] - losses[:, [np.argmin(losses.sum(axis=0))]]
    return np.asarray(excess.sum(axis=0) > _REJECTED * excess.std(axis=0) * np.sqrt(len(sample)))


def _in_other_unit(sample: Sample, effects: Floats, spread: Floats, rejected: Bools) -> Bools:
    """Which donors' noise is out of line, while their effects fit badly or would fit better if rescaled to match."""
    rescaled_fits = _losses(sample, effects / spread).sum(axis=0) < _losses(sample, effects).sum(axis=0)
    found = (np.maximum(spread, 1 / spread) > _OTHER_UNIT) & (rejected | rescaled_fits)
    # The noise of events and counts follows their rate, and that of skewed outcomes is hard to measure.
    if np.unique(sample.outcome, return_counts=True)[1].max() < len(sample) / 5:
        squares = (sample.scores - sample.pilot) ** 2
        near = max(_NEAR_UNIT, np.exp(3.5 * squares.std() / (squares.mean() or 1.0) / np.sqrt(len(sample))))
        # A small unit looks like precision, and so earns weight. A large one does little harm.
        typical = np.median(spread)
        found |= (spread < min(1, typical) / near) & (rejected | rescaled_fits)
        found |= (spread > max(1, typical) * near) & rejected & rescaled_fits
    return np.asarray(found)


def _mirrored(sample: Sample, effects: Floats, variance: Floats) -> Bools:
    """Which donors would lie much nearer to a third of the other sites with their sign turned, beyond their noise.

    Their shape must not speak against it: a site whose effect is simply lower can have the opposite average.
    """
    every = np.column_stack([effects, sample.pilot])[:: 1 + len(sample) // _ROWS_COMPARED]
    (own, turned), (own_shape, turned_shape) = _distances(every), _distances(every - every.mean(axis=0))
    return np.asarray(
        (turned < _MIRRORED**2 * own)
        & (own - turned > _BEYOND_NOISE * variance)
        & (turned_shape <= own_shape + variance)
    )


def _distances(every: Floats) -> list[Floats]:
    """Each column but the last, then its negative: the mean squared distance within which a third of the others lie."""
    products = every.T @ every / len(every)
    squares = np.add.outer(products.diagonal(), products.diagonal())
    np.fill_diagonal(squares, np.inf)
    rank = max(0, len(products) - 2) // 3
    return [np.sort(squares - sign * 2 * products, axis=1)[:-1, rank] for sign in (1, -1)]

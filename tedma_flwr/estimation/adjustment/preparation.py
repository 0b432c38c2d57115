"""From what a site observed to its sample, for any kind of outcome."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.nuisance import Propensity, cross_fit, plain_design
from tedma_flwr.estimation.outcomes import KINDS, OutcomeKind
from tedma_flwr.estimation.outcomes.time_to_event.censoring import corrected_outcome
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.sample import Sample


@dataclass(frozen=True)
class Observed:
    """A site's rows. `outcome` is the `recorded` one, clipped. `time` is in horizons, and `stratum` a row's centre."""

    X: Floats
    widths: tuple[int, ...]
    treated: Bools
    recorded: Floats
    outcome: Floats
    kind: OutcomeKind
    time: Floats | None = None
    stratum: Ints | None = None

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """What a sample was made from."""
        time = sample.time if isinstance(sample, TimedSample) else None
        return cls(
            sample.X, sample.widths, sample.treated, sample.recorded, sample.outcome, sample.kind, time, sample.stratum
        )

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        by_row: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **by_row)

    def sample(self, propensity: Propensity, rng: np.random.Generator) -> Sample:
        """The rows with their cross-fitted nuisances."""
        X, widths, treated, kind = self.X, self.widths, self.treated, self.kind
        if self.time is None or not isinstance(kind, TimeToEvent):
            return cross_fit(X, widths, treated, self.recorded, self.outcome, kind, propensity, rng, self.stratum)
        event, (design, family, priors) = self.recorded > 0, plain_design(X, widths)
        corrected = corrected_outcome(self.time, event, treated, design, family, priors, kind)
        plain = cross_fit(X, widths, treated, self.recorded, corrected, KINDS["number"], propensity, rng, self.stratum)

        return TimedSample.fitted(replace(plain, kind=kind), self.time, design, family, priors)

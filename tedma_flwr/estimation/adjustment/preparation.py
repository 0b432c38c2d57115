"""From what a site observed to its sample, for any kind of outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.nuisance import Propensity, cross_fit
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.sample import Sample


@dataclass(frozen=True)
class Observed:
    """A site's rows. `outcome` and `follow_up` are as the kind prepared them, and `stratum` is a row's centre."""

    X: Floats
    widths: tuple[int, ...]
    treated: Bools
    recorded: Floats
    outcome: Floats
    kind: OutcomeKind
    follow_up: Mapping[str, Floats]
    stratum: Ints | None = None
    sampling: Sampling = SIMPLE

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """What a sample was made from."""
        return cls(**{part.name: getattr(sample, part.name) for part in fields(cls)})

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        by_row: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(
            self,
            follow_up={role: each[rows] for role, each in self.follow_up.items()},
            sampling=self.sampling.take(rows),
            **by_row,
        )

    def for_competing_event(self) -> Self | None:
        """With the competing events as the event, and the event as competing; or None if there are none."""
        if (kind := self.kind.of_competing_event) is None:
            return None
        competing, follow_up = self.follow_up["competing"], {**self.follow_up, "competing": self.recorded}
        return replace(self, recorded=competing, outcome=competing, kind=kind, follow_up=follow_up)

    def sample(self, propensity: Propensity, rng: np.random.Generator) -> Sample:
        """The rows with their cross-fitted nuisances."""

        def cross_fitted(outcome: Floats, kind: OutcomeKind) -> Sample:
            fit = cross_fit(
                self.X,
                self.widths,
                self.treated,
                self.recorded,
                outcome,
                kind,
                propensity,
                rng,
                self.stratum,
                self.sampling,
            )
            return replace(fit, kind=self.kind, follow_up=self.follow_up)

        return self.kind.sample(self, cross_fitted)

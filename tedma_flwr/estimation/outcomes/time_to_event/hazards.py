"""Proportional hazards with shrunk coefficients, and a baseline that is constant within pieces of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.glm import Glm
from tedma_flwr.estimation.outcomes.amount import Rate

_SHORTEST = 1e-6  # of the horizon: an event at time 0 still has a moment at risk


@dataclass(frozen=True)
class Exposure:
    """Rows by pieces of time: how long each patient was at risk in each, and in which the event came."""

    time: Floats
    events: Floats
    sampling: Sampling

    @classmethod
    def of(cls, time: Floats, event: Bools, edges: Floats, sampling: Sampling = SIMPLE) -> Self:
        """For times and edges in horizons. An event at an edge belongs to the piece that ends there."""
        time = np.maximum(time, _SHORTEST)[:, None]
        is_within = (time > edges[:-1]) & (time <= edges[1:])
        return cls(
            (np.minimum(time, edges[1:]) - edges[:-1]).clip(0), (is_within & event[:, None]).astype(float), sampling
        )

    def rates(self, relative_hazard: Floats) -> Floats:
        """Each piece's baseline hazard, given each patient's relative one (Breslow's estimate)."""
        weighted = self.sampling.weighted
        return np.asarray(weighted(self.events).sum(axis=0) / np.maximum(weighted(relative_hazard) @ self.time, 1e-100))

    def regress(self, design: Floats, family: Ints, priors: Floats, rounds: int = 2) -> Glm:
        """The log relative hazard. The baseline and the coefficients are fitted in turn."""
        relative_hazard = np.ones(len(design))
        for _ in range(rounds):
            expected = np.maximum(self.time @ self.rates(relative_hazard), _SHORTEST / len(design))
            model = Glm.of(design, self.events.sum(axis=1) / expected, Rate(), family, priors, expected, self.sampling)
            relative_hazard = relative(design @ model.fit.coefficients)
        return model


def relative(log_hazard: Floats) -> Floats:
    """A relative hazard, within what any covariate could plausibly do."""
    return np.exp(np.clip(log_hazard, -5, 5))

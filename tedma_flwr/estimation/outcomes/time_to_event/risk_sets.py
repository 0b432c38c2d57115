"""Proportional hazards in discrete time, which is exact for events that are dated at visits and for any others.

Follow-up is cut into pieces. A patient at risk has the event within piece t with the chance 1 - exp(-H), where
log H = level[t] + the patient's own log relative hazard.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.blocks import blocks
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.shrinkage import NormalEquations, shrink
from tedma_flwr.estimation.outcomes.log_rank import RIDGE, within_pieces
from tedma_flwr.portable.follow_up import PERIOD_EDGES, PERIODS

EDGES = np.array([0, 1, 2, 4, 8, 12, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128]) / 64
"""In horizons. Finer than the periods, and finest at the start, where the hazard often changes fast."""

IN_PERIOD = (np.searchsorted(PERIOD_EDGES, EDGES[1:])[:, None] - 1 == np.arange(PERIODS)).astype(float)
TO_HORIZON = int(np.searchsorted(EDGES, 1.0))  # so many pieces

_MOST_STEPS, _SETTLED = 12, 0.02
_LARGEST_HAZARD = 30.0  # within one piece: the event is then certain


@dataclass(frozen=True)
class RiskSets:
    """Rows by pieces: the share of each for which the patient was `at_risk`, and in which the `event` came.

    Sums over the rows take in their `weight`, if they have one.
    """

    at_risk: Floats
    event: Bools
    weight: Floats | None = None

    @classmethod
    def of(cls, time: Floats, event: Bools, sampling: Sampling = SIMPLE) -> Self:
        """For times in horizons. Who leaves within a piece was at risk for the share of its events that had come."""
        piece, pieces = np.searchsorted(EDGES[1:], time), np.arange(len(EDGES) - 1)
        dated, last = np.sort(time[event]), piece.clip(max=len(pieces) - 1)
        ends = np.append(0, np.searchsorted(dated, EDGES[1:], "right"))
        count = np.diff(ends)[last]
        by_events = (np.searchsorted(dated, time, "right") - ends[last]) / np.maximum(count, 1)
        share = np.where(event, 1.0, np.where(count > 0, by_events, (time - EDGES[last]) / np.diff(EDGES)[last]))
        is_last = piece[:, None] == pieces
        weight = None if sampling.weight is None else sampling.worth(sampling.centred(event.astype(float)))
        return cls((piece[:, None] > pieces) + is_last * share[:, None], is_last & event[:, None], weight)

    @property
    def has_events(self) -> Bools:
        """For each piece."""
        return np.asarray(self.event.any(axis=0))

    def take(self, rows: Bools | Ints | slice, pieces: Bools | slice = slice(None)) -> Self:
        """Some of the rows and pieces."""
        return type(self)(
            self.at_risk[rows][:, pieces],
            self.event[rows][:, pieces],
            None if self.weight is None else self.weight[rows],
        )

    def weighted(self, values: Floats | Bools) -> Floats:
        """Rows by pieces, each row times its weight."""
        return np.asarray(values if self.weight is None else values * self.weight[:, None], float)

    def total(self, values: Floats | Bools) -> Floats:
        """For each piece."""
        return np.asarray(values.sum(axis=0) if self.weight is None else self.weight @ values, float)

    def residuals(self, relative: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """For the log hazard of each row and piece: the score, and the observed and the expected information."""
        score, observed, expected = (np.empty(self.event.shape) for _ in range(3))
        for rows in blocks(len(relative), 4 * len(levels)):
            hazard = (self.at_risk[rows] * np.outer(relative[rows], levels)).clip(1e-100, _LARGEST_HAZARD)
            if_event, event = hazard / np.expm1(hazard), self.event[rows]
            score[rows], expected[rows] = np.where(event, if_event, -hazard), hazard * if_event
            observed[rows] = np.where(event, if_event * (hazard + if_event - 1), hazard)
        return score, observed, expected

    def levels(self, relative: Floats, prior_events: Floats | float = 0.0, prior_time: Floats | float = 0.0) -> Floats:
        """Each piece's likeliest hazard, given each patient's relative one and a gamma prior."""
        levels = (self.total(self.event) + prior_events) / np.maximum(
            relative @ self.weighted(self.at_risk) + prior_time, 1e-100
        )
        for _ in range(_MOST_STEPS):
            score, observed = map(self.total, self.residuals(relative, levels)[:2])
            step = (score + prior_events - prior_time * levels) / (observed + prior_time * levels + 1e-3)
            levels *= np.exp(step.clip(-1, 1))
            if np.abs(step).max(initial=0.0) < _SETTLED:
                break
        return np.asarray(levels)

    def regress(self, design: Floats, family: Ints, priors: Floats) -> Floats:
        """The shrunk coefficients of the log relative hazard, by Newton's method with the levels profiled out."""
        sets, coefficients = self.take(slice(None), self.has_events), np.zeros(design.shape[1])
        for _ in range(_MOST_STEPS):
            hazard = relative_hazard(design @ coefficients)
            gradient, gram = sets._derivatives(design, hazard)
            equations = NormalEquations(gram + RIDGE * np.eye(len(gram)), gradient + gram @ coefficients, 0.0, 0)
            step = shrink(equations, family, priors, noise=1.0).coefficients - coefficients
            length = np.sqrt(np.mean((design @ step) ** 2))
            coefficients += step / max(length, 1.0)
            if length < 2 * _SETTLED:
                break
        return coefficients

    def _derivatives(self, design: Floats, relative: Floats) -> tuple[Floats, Floats]:
        score, observed = map(self.weighted, self.residuals(relative, self.levels(relative))[:2])
        return score.sum(axis=1) @ design, within_pieces(design, observed)


def relative_hazard(log_hazard: Floats) -> Floats:
    """Within what any covariate could plausibly do."""
    return np.exp(np.clip(log_hazard, -6, 6))

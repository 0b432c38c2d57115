"""Saved models of format 2. Nothing writes them any more, but they predict exactly as they did.

Their effects are linear in the coefficients, which is right only for mild ratios.
"""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.model.averaging import Decomposition, Posterior
from tedma_flwr.estimation.model.support import Ranges, Support
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.weights.grid_trees import GridTrees
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import Columns
from tedma_flwr.portable.follow_up import PERIOD_EDGES, PERIODS, period_contrasts

BLEND_NAMES = ("local", "leaves", "gated")

_EDGES = np.array([0, 1, 2, 4, 8, 12, 16, 24, 32, 40, 48, 56, 64, 128]) / 64
_IN_PERIOD = (np.searchsorted(PERIOD_EDGES, _EDGES[1:])[:, None] - 1 == np.arange(PERIODS)).astype(float)


class _Design:
    """The columns, and the target's baseline that turned them into the outcome's units."""

    def __init__(self, reader: ArrayReader, kind: OutcomeKind, encoded: int) -> None:
        self.kind, self._columns = kind, Columns.read(reader.part("columns"), encoded)
        self._sources, self.terms = FunctionBank.read(reader.part("sources"), encoded), 1 + len(self._columns.mean)
        self._baseline, self._half = reader.floats("baseline", self.terms), reader.floats("half_contrast")
        self._scales, self._risk_ratio = reader.floats("scales", 2, least=0), reader.floats("risk_ratio")
        self._loadings = reader.floats("loadings", self.terms + len(self._sources), None)
        self._risk_slope = reader.floats("risk_slope", None)[:1]
        self.periods = (PERIODS - 1) * (kind.name == "time-to-event")
        if self.periods:
            self._hazards = reader.floats("timing.rates", len(_EDGES) - 1, least=1e-30) * np.diff(_EDGES)
            self._reach = reader.floats("timing.reach", PERIODS, least=0)
        self.width = self.terms + self._loadings.shape[1] + len(self._risk_slope) + self.periods

    def on(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The terms, the working columns of a site alone and of the network, and the factor to the outcome's units."""
        terms = np.column_stack([np.ones(len(X)), self._columns.values(X)])
        linear = terms.clip(-3.0, 3.0) @ self._baseline
        shape, to_outcome, periods = self._over_time(linear) if self.periods else self._at_once(linear)
        smooth, shapes = terms * shape[:, None], np.column_stack([terms, self._sources.predict(X)]) @ self._loadings
        risk = np.outer(self._risk_ratio - shape, self._risk_slope)
        return terms, np.hstack([smooth, periods]), np.hstack([smooth, shapes, risk, periods]), to_outcome

    def _at_once(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        kind, arms = self.kind, self.kind.mean(np.array([linear + self._half, linear - self._half]))
        slope = kind.effect_scale((arms.clip(1e-4, 1 - 1e-4) if kind.is_risk else arms).mean(axis=0))
        shape = (slope if kind.is_risk else np.ones(len(linear))) / self._scales[0]
        return shape, self._scales[1] * slope / shape, np.zeros((len(linear), 0))

    def _over_time(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        relative, pieces = np.exp(linear.clip(-5, 5)), (self._hazards[:, None] * _IN_PERIOD)[:-1]
        shape = -np.expm1(-relative * pieces.sum()).clip(max=-1e-6) / self._scales[0]
        if self.kind.is_risk:
            weights = np.outer(relative * np.exp(-relative * pieces.sum()), pieces.sum(axis=0))
        else:
            so_far = np.cumsum(pieces, axis=0) - pieces / 2
            time_alive = np.exp(-np.outer(relative, so_far.sum(axis=1))) * np.diff(_EDGES)[:-1]
            weights = -self.kind.largest_effect * relative[:, None] * (time_alive @ so_far)
        expected, to_outcome = self._reach * (self._hazards @ _IN_PERIOD), weights.sum(axis=1) / shape
        contrasts = period_contrasts(np.nan_to_num(expected / expected.sum()).clip(0.02))
        return shape, to_outcome, weights @ contrasts / to_outcome[:, None]


class SecondFormat(Posterior):
    """A validated model of format 2."""

    def __init__(self, reader: ArrayReader, kind: OutcomeKind, blend: str, encoded: int, sites: int) -> None:
        self._design = design = _Design(reader.part("design"), kind, encoded)
        self.usable, self.draws = reader.flags("usable", sites), reader.floats("draws", None, design.width)
        reader.require(len(self.draws) >= 4 and bool(self.usable[0]), "draws are too few, or the target is not usable")
        self.support, usable = Support.read(reader.part("support"), encoded), int(self.usable.sum())
        self._functions = FunctionBank.read(reader.part("sites.functions"), encoded, sites)
        self._own = reader.floats("sites.coefficients", sites, design.terms + design.periods)
        self._on_working_scale = reader.flags("sites.on_working_scale", sites)
        self._centre = reader.floats("centre", design.width)
        self._scale_draws = reader.floats("scale_draws", len(self.draws), design.terms)
        self._groups = reader.floats("dissent.groups", None, 3)
        reader.require(len(self._groups) <= 3 and bool(np.isin(self._groups[:, 0], range(encoded)).all()), "bad groups")
        self._dissent = reader.floats("dissent.draws", len(self.draws), len(self._groups))
        reader.require(blend != "local" or usable == 1, "a local model has donors")
        self._trees = None if blend == "local" else GridTrees.read(reader.part("blend"), encoded, usable)
        self._ranges = Ranges.read(reader.part("blend.ranges"), encoded, usable - 1) if blend == "gated" else None
        if self._ranges:
            self._pooled = reader.floats("blend.coefficients", usable, design.width)

    @property
    def bound(self) -> float:
        """What no effect can exceed."""
        return self._design.kind.largest_effect

    def decompose(self, X: Floats) -> Decomposition:
        """The estimate at each row, and how it comes about."""
        _, alone, working, to_outcome = self._design.on(X)
        effects = self._functions.predict(X) + alone @ self._own.T
        effects[:, self._on_working_scale] *= to_outcome[:, None]
        effects, weights = effects.clip(-self.bound, self.bound), np.zeros(effects.shape)
        effect, shares = self._trees.evaluate(X, 0, weights=True) if self._trees else (effects[:, 0], np.ones((1, 1)))
        if self._ranges:
            shares[:, 1:] *= self._ranges.hold(X)
            shares /= shares.sum(axis=1, keepdims=True)
            effect = np.einsum("rj,rj->r", working * to_outcome[:, None], shares @ self._pooled)
        weights[:, self.usable] = shares
        return Decomposition(weights, effects, effect.clip(-self.bound, self.bound))

    def posterior(self, X: Floats) -> tuple[Floats, Floats]:
        """The network model's mean for the CATE at each row, and rows by draws."""
        terms, _, working, to_outcome = self._design.on(X)
        columns, (column, sign, cut) = working * to_outcome[:, None], self._groups.T
        draws = columns @ self.draws.T * (1 + terms @ self._scale_draws.T if self._design.kind.ratio else 1)
        inside = X[:, column.astype(np.int64)] * sign >= cut
        return columns @ self._centre, draws + inside * to_outcome[:, None] @ self._dissent.T

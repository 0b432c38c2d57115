"""The columns on which the target models every site's effect, and the way from the working scale to the outcome's.

    working effect(x) = shape(x) * (level + terms(x) @ slopes) + learnt shapes(x) @ weights + risk term
    CATE(x) = to_outcome(x) * working effect(x)

For a plain number, `shape` and `to_outcome` are 1. Otherwise they come from the target's own baseline.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.adjustment.glm import Glm
from tedma_flwr.estimation.adjustment.shrinkage import FLAT, LIKELY, UNLIKELY
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.time_to_event.hazards import Exposure, relative
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.outcomes.time_to_event.timing import EDGES, Timing
from tedma_flwr.estimation.sample import Assumed, Sample
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import BEND, Basis, Columns
from tedma_flwr.portable.follow_up import PERIOD_EDGES, PERIODS

_RAREST_LEVEL = 0.02  # a rarer level is scaled as if it had this variance, and so is one that the target has not seen
_MOST_SHAPES, _MOST_SOURCES = 4, 20
_TARGET_SHARE = 0.25  # the target's own function counts for so much among the sites' in choosing shapes
_LARGEST_BASELINE_VARIANCE = 0.25
_UNKNOWN_BASELINE_VARIANCE = 0.08  # of a slope at a new site, where only the donors' effects can show who is at risk


@dataclass(frozen=True)
class Evaluated:
    """The design on some rows. `terms` starts with the constant, and `midway` is the mean outcome between the arms.

    For a time to an event, `periods` has a column for each way in which the hazard ratio may change over time.
    """

    terms: Floats
    shapes: Floats
    midway: Floats
    shape: Floats
    to_outcome: Floats
    periods: Floats

    @property
    def smooth(self) -> Floats:
        """The working effect's columns for the level and the terms."""
        return self.terms * self.shape[:, None]

    @property
    def alone(self) -> Floats:
        """The working effect's columns for a site's own estimate, which has no learnt shape and no risk term."""
        return np.column_stack([self.smooth, self.periods])

    def working(self, risk_slope: float | None, risk_ratio: float) -> Floats:
        """All the working effect's columns, at a site whose residual scale is the network's over `risk_ratio`.

        The risk term's coefficient is 0 if the odds ratio is what all patients share, and 1 if the difference is.
        """
        risk = [] if risk_slope is None else [risk_slope * (risk_ratio - self.shape)]
        return np.column_stack([self.smooth, self.shapes, *risk])

    def at_another_site(self) -> Self:
        """For rows that make up a whole site, which divides by its own residual scale."""
        return replace(self, shape=self.shape / self.shape.mean())


@dataclass(frozen=True)
class Design:
    """`baseline` holds the target's own coefficients for the constant and the terms, on the link scale.

    `half_contrast` is half of the arms' difference there. `scales` are the mean `shape` before it is normalised, and
    the factor in `to_outcome`. The learnt shapes are `[terms, sources] @ loadings`.
    """

    kind: OutcomeKind
    columns: Columns
    baseline: Floats
    baseline_variance: Floats
    half_contrast: float
    scales: Floats
    sources: FunctionBank
    loadings: Floats
    risk_slope: float | None = None
    risk_ratio: float = 1.0
    timing: Timing | None = None

    @classmethod
    def of(cls, sample: Sample, basis: Basis, like: Floats) -> Self:
        """The design on these terms, standardised on the rows `like`, with no learnt shape yet."""
        kind, columns = sample.kind, basis.standardised(like, least_variance=_RAREST_LEVEL)
        baseline, variance, half_contrast = np.zeros(1 + len(basis)), np.zeros(1 + len(basis)), 0.0
        timing = None
        if sample.assumed is not None:
            baseline[0], variance[0], timing = _assumed(kind, sample.assumed)
            variance[1:] = np.where(basis.shape == BEND, 0.1, 1.0) * _UNKNOWN_BASELINE_VARIANCE * bool(kind.ratio)
        elif kind.ratio is not None:
            regressors = np.column_stack([np.ones(len(sample)), _tamed(columns.values(sample.X)), sample.treated - 0.5])
            family = np.concatenate([[0], 1 + (basis.shape == BEND), [0]])
            priors = np.array([FLAT, LIKELY, UNLIKELY])
            if isinstance(sample, TimedSample):
                exposure = Exposure.of(sample.time, sample.recorded > 0, EDGES)
                model = exposure.regress(regressors, family, priors)
                timing = Timing.of(exposure, relative(model.level + regressors[:, :-1] @ model.fit.coefficients[:-1]))
            else:
                model = Glm.of(regressors, sample.outcome, kind, family, priors)
            baseline, half_contrast = model.fit.coefficients[:-1].copy(), model.fit.coefficients[-1] / 2
            baseline[0] += model.level
            variance = model.fit.variance[:-1].clip(max=_LARGEST_BASELINE_VARIANCE)
        no_sources, no_loadings = FunctionBank((), np.zeros(0), np.zeros(0)), np.zeros((len(baseline), 0))
        design = cls(
            kind, columns, baseline, variance, half_contrast, np.ones(2), no_sources, no_loadings, timing=timing
        )
        midway = design.on(sample.X).midway
        shape = kind.working_shape(midway)
        factor = np.mean(sample.residual_scale * shape / shape.mean()) / kind.effect_scale(midway).mean()
        return replace(design, scales=np.array([shape.mean(), factor]))

    def with_shapes(self, X: Floats, functions: FunctionBank, factor: Floats, variance: Floats) -> Self:
        """With the main steps and products that the sites' functions have beyond the terms, on rows like X.

        A function times its `factor` is on the working scale, where its site's average effect has that `variance`.
        The target comes first.
        """
        values, rows = functions.predict(X) * factor, self.on(X)
        along = np.linalg.lstsq(rows.terms, values, rcond=1e-9)[0]
        beyond = values - rows.terms @ along
        share = np.append(_TARGET_SHARE, (1 / variance[1:]) / np.sum(1 / variance[1:]))
        strength = (share * np.mean(beyond**2, axis=0) / np.median(variance)).round(6)
        chosen = np.isin(np.arange(len(share)), np.argsort(-strength, kind="stable")[:_MOST_SOURCES]) & (strength > 0)
        weighted = beyond[:, chosen] * np.sqrt(share[chosen] / len(X))
        squares, directions = np.linalg.eigh(weighted.T @ weighted)
        # A shape is worth a coefficient if it is larger, at the usual site, than the error of that coefficient.
        kept = np.flatnonzero(squares > 1.5 * min(variance[0], np.median(variance)))[::-1][:_MOST_SHAPES]
        if not len(kept):
            return self
        directions = directions[:, kept] * np.sign(directions[np.abs(directions[:, kept]).argmax(axis=0), kept])
        mixing = directions * np.sqrt(share[chosen])[:, None] / np.sqrt(squares[kept])
        loadings = np.vstack([-along[:, chosen] @ mixing, factor[chosen, None] * mixing])
        return replace(self, sources=functions.take(chosen), loadings=loadings)

    def on(self, X: Floats) -> Evaluated:
        """The design on encoded rows."""
        terms, kind = np.column_stack([np.ones(len(X)), self.columns.values(X)]), self.kind
        shapes = np.column_stack([terms, self.sources.predict(X)]) @ self.loadings
        linear = _tamed(terms) @ self.baseline
        if self.timing is not None and isinstance(kind, TimeToEvent):
            risk, weights = self.timing.risk(relative(linear)), self.timing.weights(relative(linear), kind)
            shape = risk / self.scales[0]
            to_outcome = weights.sum(axis=1) / shape
            return Evaluated(
                terms, shapes, risk, shape, to_outcome, weights @ self.timing.contrasts / to_outcome[:, None]
            )
        midway = (kind.mean(linear + self.half_contrast) + kind.mean(linear - self.half_contrast)) / 2
        shape = kind.working_shape(midway) / self.scales[0]
        return Evaluated(
            terms, shapes, midway, shape, self.scales[1] * kind.effect_scale(midway) / shape, np.zeros((len(X), 0))
        )

    def effect_columns(self, rows: Evaluated) -> Floats:
        """Rows by coefficients, for the target's patients and in the outcome's units."""
        working = np.column_stack([rows.working(self.risk_slope, self.risk_ratio), rows.periods])
        return np.asarray(working * rows.to_outcome[:, None])

    @property
    def periods(self) -> int:
        """How many coefficients are for changes over time. They come last."""
        return 0 if self.timing is None else PERIODS - 1

    @property
    def level_variance(self) -> float:
        """Of the log of the mean `to_outcome`, for want of knowing the level of the target's baseline."""
        if self.timing is not None:
            slope = 1 + np.log1p(-min(self.scales[0], 0.99))
        else:
            slope = self.kind.steepness(self.kind.mean(self.baseline[:1]))[0] if self.kind.variance_is_known else 1.0
        return float(self.baseline_variance[0] * slope**2)

    @property
    def width(self) -> int:
        """How many coefficients a site has."""
        return len(self.baseline) + int(self.loadings.shape[1]) + (self.risk_slope is not None) + self.periods

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {
            **nested("columns", self.columns.to_arrays()),
            **nested("sources", self.sources.to_arrays()),
            **{name: np.array(vars(self)[name]) for name in _PLAIN_PARTS},
            **({} if self.timing is None else nested("timing", vars(self.timing))),
            "risk_slope": np.array([] if self.risk_slope is None else [self.risk_slope]),
        }

    @classmethod
    def read(cls, reader: ArrayReader, kind: OutcomeKind, encoded: int) -> Self:
        """A validated design over that many `encoded` columns."""
        columns = Columns.read(reader.part("columns"), encoded)
        sources, terms = FunctionBank.read(reader.part("sources"), encoded), 1 + len(columns.mean)
        risk_slope = reader.floats("risk_slope", None)
        return cls(
            kind,
            columns,
            reader.floats("baseline", terms),
            reader.floats("baseline_variance", terms, least=0),
            float(reader.floats("half_contrast")),
            reader.floats("scales", 2, least=0),
            sources,
            reader.floats("loadings", terms + len(sources), None),
            float(risk_slope[0]) if len(risk_slope) else None,
            float(reader.floats("risk_ratio")),
            Timing.read(reader.part("timing")) if isinstance(kind, TimeToEvent) else None,
        )


def _assumed(kind: OutcomeKind, assumed: Assumed) -> tuple[float, float, Timing | None]:
    """For a target with no outcomes: one baseline for all patients, its variance and, for a time, one hazard."""
    if isinstance(kind, TimeToEvent):
        reach = np.exp(-assumed.mean * PERIOD_EDGES[:-1]) * (PERIOD_EDGES[1:] <= 1)
        return 0.0, assumed.variance, Timing(np.full(len(EDGES) - 1, assumed.mean), np.zeros(PERIODS), reach)
    return float(kind.link(np.array([assumed.mean]))[0]), assumed.variance, None


def _tamed(terms: Floats) -> Floats:
    """For the baseline. On a log scale, one far value of a skewed covariate would predict an absurd outcome."""
    return terms.clip(-3.0, 3.0)


_PLAIN_PARTS = ("baseline", "baseline_variance", "half_contrast", "scales", "loadings", "risk_ratio")

"""The columns on which the target models every site's effect, on the link scale.

    effect(x) = level + terms(x) @ slopes + learnt shapes(x) @ weights + risk term(x)

For a time to an event, more coefficients say how that changes from period to period.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.estimation.outcomes.response import Response, Source
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import Basis, Columns

_RAREST_LEVEL = 0.02  # a rarer level is scaled as if it had this variance, and so is one that the target has not seen
_MOST_SHAPES, _MOST_SOURCES = 4, 20
_LEAST_BEYOND = 0.01  # of a shape's mean square: with less, it is a copy of other columns
_TARGET_SHARE = 0.25  # the target's own function counts for so much among the sites' in choosing shapes


@dataclass(frozen=True)
class Evaluated:
    """The design on some rows. `terms` starts with the constant."""

    terms: Floats
    shapes: Floats

    @cached_property
    def columns(self) -> Floats:
        """The terms, then the shapes."""
        return np.column_stack([self.terms, self.shapes])

    @cached_property
    def for_baseline(self) -> Floats:
        """The columns within 3.5 deviations. On a log scale, one far value would predict an absurd outcome."""
        return self.columns.clip(-3.5, 3.5)


@dataclass(frozen=True)
class RiskTerm:
    """For a yes/no outcome: by how much a patient's log odds ratio must differ from `ratio` to give that `difference`.

    Its coefficient is 0 if all patients share an odds ratio, and 1 if they share a difference in risk. `baseline`
    holds the coefficients of the target's.
    """

    ratio: float
    difference: float
    baseline: Floats

    def at(self, log_odds: Floats) -> Floats:
        """For patients with that baseline. No difference can be shared with those who have no risk to lose."""
        reach = np.cosh(log_odds.clip(-30, 30)) * self.difference / np.sqrt(1 - self.difference**2)
        return np.asarray((2 * (np.arctanh(self.difference) + np.arcsinh(reach)) - self.ratio).clip(-2, 2))


@dataclass(frozen=True)
class Design:
    """The learnt shapes are `[terms, sources] @ loadings`. The first `common` ones come from the pooled evidence."""

    kind: OutcomeKind
    course: Course
    columns: Columns
    sources: FunctionBank
    loadings: Floats
    risk: RiskTerm | None = None
    common: int = 0
    missed: float = 0.0

    @classmethod
    def of(cls, kind: OutcomeKind, course: Course, basis: Basis, like: Floats) -> Self:
        """The design on these terms, standardised on the rows `like`, with no learnt shape yet."""
        columns, no_sources = basis.standardised(like, least_variance=_RAREST_LEVEL), FunctionBank.of()
        return cls(kind, course, columns, no_sources, np.zeros((1 + len(basis), 0)))

    def with_common_shapes(self, X: Floats, functions: FunctionBank, beside: Bools) -> Self:
        """With a first shape for each function: what it has beyond the earlier ones and the terms `beside`, on X."""
        rows, values = self.on(X), functions.predict(X)
        along = _along(rows.terms, np.append(True, beside), values)
        beyond, mixing = values - rows.terms @ along, np.eye(len(functions))
        for at in range(len(functions)):
            earlier = beyond[:, :at].T @ beyond[:, at] / len(X)
            beyond[:, at] -= beyond[:, :at] @ earlier
            mixing[:, at] -= mixing[:, :at] @ earlier
            variance = np.mean(beyond[:, at] ** 2)
            factor = 1 / np.sqrt(variance) if variance > _LEAST_BEYOND * np.mean(values[:, at] ** 2) else 0.0
            beyond[:, at] *= factor
            mixing[:, at] *= factor
        mixing = mixing[:, mixing.diagonal() != 0]
        return replace(self, sources=functions, loadings=np.vstack([-along @ mixing, mixing]), common=mixing.shape[1])

    def with_shapes(self, X: Floats, functions: FunctionBank, factor: Floats, variance: Floats, beside: Bools) -> Self:
        """With the main things that the sites' functions have beyond the shapes so far and the terms `beside`, on X.

        A function times its `factor` is on the working scale, where its site's average effect has that `variance`.
        The target comes first.
        """
        values, rows = functions.predict(X) * factor, self.on(X)
        along = _along(rows.columns, np.concatenate([[True], beside, np.ones(self.common, bool)]), values)
        beyond = values - rows.columns @ along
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
        to_columns = np.hstack([np.eye(len(self.loadings), self.terms), self.loadings])
        new, none = factor[chosen, None] * mixing, np.zeros((len(mixing), self.common))
        loadings = np.block([[self.loadings, -to_columns @ along[:, chosen] @ mixing], [none, new]])
        return replace(self, sources=self.sources + functions.take(chosen), loadings=loadings)

    def with_risk_term(self, usual: Source, ratio: float, rows: Evaluated, prognosis: Floats) -> Self:
        """For a network whose `usual` site has these rows and this log odds ratio, if its kind has such a term."""
        if not self.kind.has_risk_term:
            return self
        offset = rows.for_baseline[:, 1:] @ prognosis
        weight = np.full(len(offset), 1 / len(offset))
        level = self.level_for(usual, offset, ratio, weight)
        one, zero = self.course.arms(self.kind, level + offset, np.full(len(offset), ratio))
        difference = float(np.clip(weight @ (one - zero), -0.95, 0.95))
        return replace(self, risk=RiskTerm(ratio, difference, np.append(level, prognosis)))

    def response(self, source: Source, offset: Floats, effect: Floats, weight: Floats) -> tuple[Response, float]:
        """Of a site whose rows have these effects, and these offsets in their baseline; and that baseline's level."""
        if self.kind.ratio is None:
            return Response.linear(effect), 0.0
        balance = source.balance(float(weight @ effect))
        level = self.level_for(source, offset, balance.ratio, weight)
        baseline = self.kind.baseline_under(effect, level + offset, balance)
        return self.kind.response(source, self.course, baseline, effect, weight), level

    def level_for(self, source: Source, offset: Floats, ratio: float, weight: Floats) -> float:
        """The level of the baseline at which rows with these offsets have the site's mean, under this log ratio."""
        kind, arms = self.kind, np.concatenate([offset + ratio / 2, offset - ratio / 2])
        weight = np.concatenate([source.treated * weight, (1 - source.treated) * weight])
        level = wanted = float(kind.link(np.array([source.mean]))[0])
        for _ in range(12):
            means = kind.mean(level + arms)
            mean = np.array([weight @ means])
            slope = weight @ kind.effect_scale(means) / max(kind.effect_scale(mean)[0], 1e-100)
            step = float(np.clip((wanted - kind.link(mean)[0]) / max(slope, 0.1), -3, 3))
            level += step
            if abs(step) < 0.02:
                break
        return level

    def on(self, X: Floats) -> Evaluated:
        """The design on encoded rows."""
        terms = np.column_stack([np.ones(len(X)), self.columns.values(X)])
        return Evaluated(terms, np.column_stack([terms, self.sources.predict(X)]) @ self.loadings)

    def columns_at(self, rows: Evaluated, baseline: Floats | None = None) -> Floats:
        """Rows by all coefficients but those for time, at a site with that baseline, and by default at the target."""
        if self.risk is None:
            return rows.columns
        baseline = rows.for_baseline @ self.risk.baseline if baseline is None else baseline
        return np.column_stack([rows.columns, self.risk.at(baseline)])

    @property
    def terms(self) -> int:
        """How many coefficients are for the level and the terms."""
        return 1 + len(self.columns.mean)

    @property
    def baseline_width(self) -> int:
        """How many coefficients a baseline has: for the level, the terms and the shapes."""
        return self.terms + int(self.loadings.shape[1])

    @property
    def steady(self) -> slice:
        """The coefficients that are not for changes over time."""
        return slice(self.baseline_width + (self.risk is not None))

    @property
    def width(self) -> int:
        """How many coefficients a site has."""
        return int(self.steady.stop) + self.course.periods

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        risk = (
            np.zeros(0) if self.risk is None else np.append([self.risk.ratio, self.risk.difference], self.risk.baseline)
        )
        parts = nested("columns", self.columns.to_arrays()) | nested("sources", self.sources.to_arrays())
        return {**parts, "loadings": self.loadings, "risk": risk}

    @classmethod
    def read(cls, reader: ArrayReader, kind: OutcomeKind, course: Course, encoded: int) -> Self:
        """A validated design over that many `encoded` columns."""
        columns = Columns.read(reader.part("columns"), encoded)
        sources, terms = FunctionBank.read(reader.part("sources"), encoded), 1 + len(columns.mean)
        loadings = reader.floats("loadings", terms + len(sources), None)
        risk = reader.floats("risk", (2 + terms + loadings.shape[1]) * kind.has_risk_term)
        reader.require(not len(risk) or abs(risk[1]) < 1, "risk is out of range")
        term = RiskTerm(risk[0], risk[1], risk[2:]) if len(risk) else None
        return cls(kind, course, columns, sources, loadings, term)


def _along(columns: Floats, used: Bools, values: Floats) -> Floats:
    """Least squares on the columns that are `used`. With all of a wide design's, the fit would be mostly chance."""
    along = np.zeros((len(used), values.shape[1]))
    along[used] = np.linalg.lstsq(columns[:, used], values, rcond=1e-9)[0]
    return along

"""A sample of events over time at risk, whose scores are taken around a log ratio of rates: the anchor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import robust_range
from tedma_flwr.estimation.outcomes.log_rank import LogRank, Residuals
from tedma_flwr.estimation.outcomes.response import Source
from tedma_flwr.estimation.sample import Sample

_NEAR_ENOUGH = 0.2  # of the anchor to the likeliest log ratio: the error of one step is of the order of its square


@dataclass(frozen=True, kw_only=True)
class AnchoredSample(Sample, ABC):
    """`outcome` is corrected for each patient's follow-up, so that whatever works on a plain number works on it.

    `log_rate` is each patient's, relative to the others', as fitted on the columns of `design`.
    """

    design: Floats
    log_rate: Floats
    anchor: float = 0.0

    @classmethod
    def extending(cls, plain: Sample, **more: Any) -> Self:
        """With the fields of a plain sample, and `more`."""
        return cls(**({part.name: getattr(plain, part.name) for part in fields(plain)} | more))

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        return replace(super().take(rows), design=self.design[rows], log_rate=self.log_rate[rows])

    def anchored(self, anchor: float) -> Self:
        """With the scores taken around that log ratio."""
        return replace(self, anchor=anchor)

    def at_likeliest_ratio(self) -> Self:
        """Anchored near the site's own."""
        step = self.log_rank.step(self.anchor)
        return self if abs(step) < _NEAR_ENOUGH else self.anchored(self.anchor + step)

    def in_format_2(self) -> Self:
        """Format 2 has no anchor, and so takes the scores around no effect."""
        return super().in_format_2().anchored(0.0)

    @abstractmethod
    def residuals(self) -> Residuals:
        """At the anchor."""

    @cached_property
    def log_rank(self) -> LogRank:
        """The scores at the anchor."""
        found = self.residuals()
        if self.sampling.weight is not None:
            worth = self.sampling.worth((self.treated - self.propensity) * found.score.sum(axis=1))[:, None]
            found = Residuals(found.score * worth, found.weight * worth, found.variance * worth, found.periods)
        return LogRank.of(found, self.treated, self.propensity, self.design)

    @cached_property
    def source(self) -> Source:
        """With the anchor and the tilt."""
        if not self.tells_of_the_effect:
            return super().source
        tilt = float(np.clip(self.log_rank.tilt, 0.002, 0.998))
        return replace(super().source, anchor=self.anchor, tilt=tilt)

    @cached_property
    def residual_scale(self) -> Floats:
        """About the events for each patient."""
        return np.full(len(self), self.log_rank.slope / self.treatment_information)

    @cached_property
    def working_residual(self) -> Floats:
        """Such that its regression on the treatment's residual is the anchor, plus one step of Newton's method."""
        multiplier = self.treatment_residual
        if not self.tells_of_the_effect:
            return np.zeros(len(self))
        return np.asarray(self.log_rank.score.sum(axis=1) / multiplier / self.residual_scale + multiplier * self.anchor)

    @cached_property
    def working_variance(self) -> float:
        """Of the log ratio."""
        if not self.tells_of_the_effect:
            return 1 / (self.treatment_information * self.mean_outcome)
        return float(self.log_rank.variance.sum() / self.log_rank.slope**2)

    @property
    def working_to_outcome(self) -> float:
        """About how large an effect, in the outcome's units, a log ratio of 1 is."""
        return self.kind.unit_effect(self.mean_outcome)

    @cached_property
    def prognosis(self) -> Floats:
        """The log relative rate, with what its shrinkage left out. A level of one patient is fitted without bound."""
        fitted = self.log_rate.clip(*robust_range(np.sort(self.log_rate))) if len(self) > 1 else self.log_rate
        return fitted + self.log_rank.residual / self.root_weight**2 * len(self) / max(self.log_rank.events, 1.0)

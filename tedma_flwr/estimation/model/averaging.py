"""The fitted estimate: what it is at any row, how it comes about, and how sure it is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from tedma_flwr.base.compute import chunks
from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.evidence.site_estimates import SiteEstimates
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.dissent import Dissent
from tedma_flwr.estimation.model.misfit import Misfit
from tedma_flwr.estimation.model.outlook import LARGEST_LOG_RATIO
from tedma_flwr.estimation.model.support import Support
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.estimation.outcomes.response import Balance
from tedma_flwr.estimation.weights.blends import BLENDS, Blend
from tedma_flwr.portable.archive import ArrayReader, nested

_CELLS_AT_ONCE = 500_000
_SMALLEST_ALPHA = 0.02  # the draws are too few for a farther quantile, which is extrapolated as a normal one
_DRAWS_FOR_A_MEAN = 60  # once they are centred, only the curvature of the link is left to chance
# On the link scale. The mean of a ratio is ruled by the posterior's tails, and the priors' are heavy. In the sweep,
# 0.5 did better than no limit and than the plain ratio at the centre.
_REACH = 0.5


@dataclass(frozen=True)
class Decomposition:
    """`effect = (weights * site_effects).sum(axis=1) + correction`, with the target in the first column."""

    weights: Floats
    site_effects: Floats
    effect: Floats

    @property
    def correction(self) -> Floats:
        """What is no weighted average of the sites' own estimates."""
        return np.asarray(self.effect - (self.weights * self.site_effects).sum(axis=1))


class Posterior(ABC):
    """An estimate with draws behind it, from which its intervals come."""

    usable: Bools
    draws: Floats
    support: Support

    @property
    @abstractmethod
    def bound(self) -> float:
        """What no effect can exceed."""

    @abstractmethod
    def decompose(self, X: Floats) -> Decomposition:
        """The estimate at each row, and how it comes about."""

    @abstractmethod
    def posterior(self, X: Floats) -> tuple[Floats, Floats]:
        """The network model's mean for the CATE at each row, and rows by draws."""

    @property
    def one_by_one(self) -> Self:
        """With draws for a single patient, which also allow for what the columns cannot hold."""
        return self

    def chunks(self, rows: int) -> list[slice]:
        """Slices small enough that memory does not grow with rows times sites."""
        width = len(self.usable) + sum(self.draws.shape) + len(self.support.low)
        return chunks(rows, max(16, _CELLS_AT_ONCE // width))

    def interval(self, X: Floats, parts: Decomposition, alpha: float) -> tuple[Floats, Floats]:
        """The ends of a `1 - alpha` interval at each row."""
        return self.interval_from(parts.effect, *self.one_by_one.posterior(X), alpha)

    def against(self, other: "Posterior", X: Floats, alpha: float) -> tuple[Floats, Floats, Floats]:
        """This arm's effect less another's, and its interval. Their draws were made together, and share the control."""
        effect = self.decompose(X).effect - other.decompose(X).effect
        centre, draws = map(np.subtract, self.one_by_one.posterior(X), other.one_by_one.posterior(X))
        return effect.clip(-self.bound, self.bound), *self.interval_from(effect, centre, draws, alpha)

    def interval_from(self, effect: Floats, centre: Floats, draws: Floats, alpha: float) -> tuple[Floats, Floats]:
        """The draws' quantiles. An estimate other than their centre, as a learner's alone is, stretches one side."""
        within = max(alpha, _SMALLEST_ALPHA)
        place = np.clip(within / 2 * (draws.shape[1] + 1) - 1, 0, (draws.shape[1] - 1) / 2)
        rank, part, ordered = int(place), place % 1, np.sort(draws, axis=1)
        low = ordered[:, rank] * (1 - part) + ordered[:, rank + 1] * part
        high = ordered[:, -1 - rank] * (1 - part) + ordered[:, -2 - rank] * part
        stretch = ndtri(alpha / 2) / ndtri(within / 2)
        low = np.minimum(effect, centre) - stretch * (centre - low).clip(0)
        high = np.maximum(effect, centre) + stretch * (high - centre).clip(0)
        return low.clip(-self.bound, self.bound), high.clip(-self.bound, self.bound)


@dataclass(frozen=True)
class Averaging(Posterior):
    """The target's `own` estimate and the `donors`', the blend of those that are `usable`, and the network model.

    `draws` are that model's for the coefficients of the target's effect, whose mean is `centre`. For a ratio, each
    has its own draw of the `baseline`'s coefficients, as fitted under the `balance`, and of the design's
    course.
    """

    design: Design
    own: SiteEstimates
    donors: SiteEstimates
    usable: Bools
    blend: Blend
    centre: Floats
    draws: Floats
    baseline: Floats
    balance: Balance
    dissent: Dissent
    support: Support
    misfit: Misfit
    adds_misfit: bool = False

    @property
    def bound(self) -> float:
        """What no effect can exceed."""
        return self.design.kind.largest_effect

    def decompose(self, X: Floats) -> Decomposition:
        """The estimate at each row, and how it comes about."""
        rows, weights = self.design.on(X), np.zeros((len(X), len(self.usable)))
        site_effects = np.hstack([each.predict(X, rows) for each in (self.own, self.donors)])
        site_effects = site_effects.clip(-self.bound, self.bound)
        weights[:, self.usable], effect = self.blend.apply(X, site_effects[:, self.usable])
        return Decomposition(
            weights, site_effects, (self.mean(X) if effect is None else effect).clip(-self.bound, self.bound)
        )

    @cached_property
    def one_by_one(self) -> Self:
        """With draws for a single patient, which also allow for what the columns cannot hold."""
        return replace(self, adds_misfit=True)

    def mean(self, X: Floats) -> Floats:
        """The posterior mean of the CATE at each row."""
        if self.design.kind.ratio is None:
            return self.design.on(X).columns @ self.centre
        return np.asarray(np.subtract(*self.mean_arms(X)))

    def mean_arms(self, X: Floats) -> tuple[Floats, Floats]:
        """Each row's mean outcome if treated, and if not, over draws that are kept near the posterior's centre."""
        design, rows = self.design, self.design.on(X)
        effects = _near(design.columns_at(rows), self.draws[self._some, design.steady], self.centre[design.steady])
        effects = effects.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        fitted = _near(rows.for_baseline, self.baseline[self._some], self.baseline.mean(axis=0))
        baseline = design.kind.baseline_under(effects, fitted, self.balance)
        one, zero = self._course_of_some.arms(design.kind, baseline, effects)
        return one.mean(axis=1), zero.mean(axis=1)

    def posterior(self, X: Floats) -> tuple[Floats, Floats]:
        """That mean, and rows by draws."""
        return self.mean(X), self.link_effects(X) if self.design.kind.ratio is None else np.subtract(*self.arms(X))

    def link_effects(self, X: Floats) -> Floats:
        """Rows by draws: the effect on the link scale, averaged over time."""
        return np.add(*self._effects(X))

    def arms(self, X: Floats) -> tuple[Floats, Floats]:
        """Rows by draws: the mean outcome if treated, and if not. Only a kind with a ratio has them."""
        design, (effects, dissent) = self.design, self._effects(X)
        effects = effects.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        # A dissenting group's outcomes contradict its baseline too, so that is not held to them.
        baseline = design.kind.baseline_under(effects, design.on(X).for_baseline @ self.baseline.T, self.balance)
        return design.course.arms(design.kind, baseline, effects + dissent.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def _effects(self, X: Floats) -> tuple[Floats, Floats]:
        """The network model's, and what dissent adds."""
        effects = self.design.columns_at(self.design.on(X)) @ self.draws[:, self.design.steady].T
        if self.adds_misfit:
            effects += self.misfit.draws(X, len(self.draws))
        return effects, self.dissent.holds(X) @ self.dissent.draws.T if len(self.dissent.groups) else np.zeros(1)

    @property
    def _some(self) -> slice:
        return slice(None, None, max(1, len(self.draws) // _DRAWS_FOR_A_MEAN))

    @cached_property
    def _course_of_some(self) -> Course:
        return self.design.course.take(self._some)

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {name: vars(self)[name] for name in ("usable", "centre", "draws", "baseline")}
        for name in ("design", "own", "donors", "blend", "balance", "dissent", "support", "misfit"):
            arrays |= nested(name, vars(self)[name].to_arrays())
        return arrays | nested("course", self.design.course.to_arrays())

    @classmethod
    def read(cls, reader: ArrayReader, kind: OutcomeKind, blend: str, encoded: int, sites: int) -> Self:
        """A validated estimate with the blend of that name."""
        count, usable = len(reader.floats("draws", None, None)), reader.flags("usable", sites)
        reader.require(count >= 4 and bool(usable[0]), "draws are too few, or the target is not usable")
        design = Design.read(reader.part("design"), kind, kind.read_course(reader.part("course"), count), encoded)
        return cls(
            design,
            SiteEstimates.read(reader.part("own"), encoded, 1, design),
            SiteEstimates.read(reader.part("donors"), encoded, sites - 1, design),
            usable,
            BLENDS[blend].read(reader.part("blend"), encoded, int(usable.sum())),
            reader.floats("centre", design.width),
            reader.floats("draws", count, design.width),
            reader.floats("baseline", count, design.baseline_width * bool(kind.ratio)),
            Balance.read(reader.part("balance")),
            Dissent.read(reader.part("dissent"), encoded, count),
            Support.read(reader.part("support"), encoded),
            Misfit.read(reader.part("misfit"), encoded),
        )


def _near(columns: Floats, draws: Floats, centre: Floats) -> Floats:
    """Rows by draws: the values of these coefficients, within reach of the centre's and with that as their mean."""
    off = (columns @ (draws - centre).T).clip(-_REACH, _REACH)
    return np.asarray(off + (columns @ centre - off.mean(axis=1))[:, None])

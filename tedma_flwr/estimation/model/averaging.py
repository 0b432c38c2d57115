"""The fitted estimate: what it is at any row, how it comes about, and how sure it is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from tedma_flwr.base.compute import chunks
from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.evidence.site_estimates import SiteEstimates
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.dissent import Dissent
from tedma_flwr.estimation.model.support import Support
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.weights.blends import BLENDS, Blend
from tedma_flwr.portable.archive import ArrayReader, nested

_CELLS_AT_ONCE = 2_000_000
_SMALLEST_ALPHA = 0.02  # the draws are too few for a farther quantile, which is extrapolated as a normal one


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


@dataclass(frozen=True)
class Averaging:
    """The sites' own estimates, the target's first, and the blend of those that are `usable`.

    `draws` are the network model's for the target's coefficients, whose mean is `centre`. `scale_draws` are those of
    the relative error in the target's baseline.
    """

    design: Design
    sites: SiteEstimates
    usable: Bools
    blend: Blend
    centre: Floats
    draws: Floats
    scale_draws: Floats
    dissent: Dissent
    support: Support

    def chunks(self, rows: int) -> list[slice]:
        """Slices small enough that memory does not grow with rows times sites."""
        width = len(self.usable) + sum(self.draws.shape) + len(self.support.low)
        return chunks(rows, max(16, _CELLS_AT_ONCE // width))

    def decompose(self, X: Floats) -> Decomposition:
        """The estimate at each row, and how it comes about."""
        rows, bound = self.design.on(X), self.design.kind.largest_effect
        site_effects, weights = self.sites.predict(X, rows).clip(-bound, bound), np.zeros((len(X), len(self.usable)))
        weights[:, self.usable], effect = self.blend.apply(X, self.design.effect_columns(rows), site_effects[:, 0])
        return Decomposition(weights, site_effects, effect.clip(-bound, bound))

    def posterior(self, X: Floats) -> tuple[Floats, Floats]:
        """The network model's mean for the CATE at each row, and rows by draws."""
        rows = self.design.on(X)
        columns = self.design.effect_columns(rows)
        draws = columns @ self.draws.T
        if self.design.kind.ratio is not None:
            draws *= 1 + rows.terms @ self.scale_draws.T
        if len(self.dissent.groups):
            draws += (self.dissent.holds(X) * rows.to_outcome[:, None]) @ self.dissent.draws.T
        return columns @ self.centre, draws

    def interval(self, X: Floats, parts: Decomposition, alpha: float) -> tuple[Floats, Floats]:
        """The ends of a `1 - alpha` interval at each row."""
        return self.interval_from(parts.effect, *self.posterior(X), alpha)

    def against(self, other: Self, X: Floats, alpha: float) -> tuple[Floats, Floats, Floats]:
        """This arm's effect less another's, and its interval. Their draws were made together, and share the control."""
        effect = self.decompose(X).effect - other.decompose(X).effect
        centre, draws = (first - second for first, second in zip(self.posterior(X), other.posterior(X), strict=True))
        bound = self.design.kind.largest_effect
        return effect.clip(-bound, bound), *self.interval_from(effect, centre, draws, alpha)

    def interval_from(self, effect: Floats, centre: Floats, draws: Floats, alpha: float) -> tuple[Floats, Floats]:
        """The draws' quantiles, stretched on one side by as much as the estimate lies off their centre.

        The network model's interval is thus always inside, whichever learner and method gave the estimate.
        """
        within, bound = max(alpha, _SMALLEST_ALPHA), self.design.kind.largest_effect
        place = np.clip(within / 2 * (draws.shape[1] + 1) - 1, 0, (draws.shape[1] - 1) / 2)
        rank, part, ordered = int(place), place % 1, np.sort(draws, axis=1)
        low = ordered[:, rank] * (1 - part) + ordered[:, rank + 1] * part
        high = ordered[:, -1 - rank] * (1 - part) + ordered[:, -2 - rank] * part
        stretch = ndtri(alpha / 2) / ndtri(within / 2)
        low = np.minimum(effect, centre) - stretch * (centre - low).clip(0)
        high = np.maximum(effect, centre) + stretch * (high - centre).clip(0)
        return low.clip(-bound, bound), high.clip(-bound, bound)

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {name: vars(self)[name] for name in ("usable", "centre", "draws", "scale_draws")}
        for name in ("design", "sites", "blend", "dissent", "support"):
            arrays |= nested(name, vars(self)[name].to_arrays())
        return arrays

    @classmethod
    def read(cls, reader: ArrayReader, kind: OutcomeKind, blend: str, encoded: int, sites: int) -> Self:
        """A validated estimate with the blend of that name."""
        design, usable = Design.read(reader.part("design"), kind, encoded), reader.flags("usable", sites)
        draws, terms = reader.floats("draws", None, design.width), len(design.baseline)
        reader.require(len(draws) >= 4 and bool(usable[0]), "draws are too few, or the target is not usable")
        return cls(
            design,
            SiteEstimates.read(reader.part("sites"), encoded, sites, terms + design.periods),
            usable,
            BLENDS[blend].read(reader.part("blend"), encoded, int(usable.sum()), design.width),
            reader.floats("centre", design.width),
            draws,
            reader.floats("scale_draws", len(draws), terms),
            Dissent.read(reader.part("dissent"), encoded, len(draws)),
            Support.read(reader.part("support"), encoded),
        )

"""The target's whole fit, arrays in and arrays out, and the same fit repeated around held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Floats, Ints, Progress
from tedma_flwr.ensemble.blends import BLENDS, Account, Blend, LocalBlend
from tedma_flwr.ensemble.methods import Blended, Method, fit_blend
from tedma_flwr.ensemble.panel import Claims, Panel
from tedma_flwr.inference.bands import Bands
from tedma_flwr.learners.basis import Basis
from tedma_flwr.learners.choice import Learner, fit_portable
from tedma_flwr.learners.nuisance import Propensity, cross_fit
from tedma_flwr.learners.sample import FOLDS, Sample, assign_folds
from tedma_flwr.models.archive import ArrayReader, nested
from tedma_flwr.models.portable import PortableModel
from tedma_flwr.policy import Policy


@dataclass(frozen=True)
class Averaging:
    """A fitted estimate: the sites' models, the target's first, the rule that blends them, and its bands."""

    sites: tuple[PortableModel, ...]
    blend: Blend
    bands: Bands

    def account(self, X: Floats) -> Account:
        """The estimate at each row, and how it comes about."""
        return self.blend.account(X, self.sites[0].function.predict(X), Panel.of(self.sites[1:], X))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays = nested("blend", self.blend.to_arrays()) | nested("bands", self.bands.to_arrays())
        for number, site in enumerate(self.sites):
            arrays |= nested(f"site{number}", site.to_arrays())
        return arrays

    @classmethod
    def read(cls, reader: ArrayReader, kind: str, columns: int, sites: int) -> Self:
        """A validated estimate with a blend of that kind."""
        models = tuple(PortableModel.read(reader.part(f"site{number}"), columns) for number in range(sites))
        blend = BLENDS[kind].read(reader.part("blend"), columns, sites - 1)
        return cls(models, blend, Bands.read(reader.part("bands"), columns, sites - 1))


@dataclass(frozen=True)
class HeldOut:
    """Each row's estimates from a fit that never saw its fold."""

    fold: Ints
    borrowed: Floats
    local: Floats


@dataclass(frozen=True)
class TargetFit:
    """All that the target's fit depends on, but for its randomness."""

    sample: Sample
    donors: Sequence[PortableModel]
    learner: Learner
    method: Method
    propensity: Propensity
    policy: Policy

    def fit(self, rng: np.random.Generator) -> tuple[Averaging, Averaging, Floats]:
        """The borrowed and the local estimate, and the gain due to each encoded column and, last, the site."""
        sample = self.sample
        own, blended = self._blend(sample, self._panel, rng)
        basis = Basis.of(sample.X, sample.widths, sample.treated, self.policy)
        local = Averaging((own,), LocalBlend(), Bands.for_local(sample, basis, own.function))
        if not self.donors:
            return local, local, blended.gains
        account = blended.blend.account(sample.X, blended.own.function.predict(sample.X), self._panel)
        bands = local.bands.with_donors(sample, basis, self._panel, self._claims(sample), account)
        return Averaging((blended.own, *self.donors), blended.blend, bands), local, blended.gains

    def held_out(self, rng: np.random.Generator, progress: Progress) -> HeldOut:
        """Repeat everything without each fold: propensity, baseline, learner, trees and tuning."""
        sample = self.sample
        fold, borrowed, local = assign_folds(sample.treated, rng), np.empty(len(sample)), np.empty(len(sample))
        for number in range(FOLDS):
            progress("Checking on held-out rows", number, FOLDS)
            fit, out = fold != number, fold == number
            part = cross_fit(
                sample.X[fit], sample.widths, sample.treated[fit], sample.recorded[fit], self.propensity, rng
            )
            own, blended = self._blend(part, self._panel.take(fit), rng)
            X = sample.X[out]
            local[out] = own.function.predict(X)
            borrowed[out] = blended.blend.account(X, blended.own.function.predict(X), self._panel.take(out)).effect
        progress("Checking on held-out rows", FOLDS, FOLDS)
        return HeldOut(fold, borrowed, local)

    @cached_property
    def _panel(self) -> Panel:
        return Panel.of(self.donors, self.sample.X)

    def _claims(self, sample: Sample) -> Claims:
        return Claims.of(self.donors, sample.average_variance, len(sample))

    def _blend(self, sample: Sample, panel: Panel, rng: np.random.Generator) -> tuple[PortableModel, Blended]:
        own = fit_portable(sample, self.learner, self.policy, rng)
        return own, fit_blend(self.method, sample, own, panel, self._claims(sample), self.learner, self.policy, rng)

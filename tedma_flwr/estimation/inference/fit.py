"""The target's whole fit, arrays in and arrays out, and the same fit repeated around held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from tedma_flwr.base.compute import chunks
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints, Progress
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.ensemble.blends import BLENDS, Blend, Decomposition, LocalBlend
from tedma_flwr.estimation.ensemble.methods import Blended, Method, fit_blend
from tedma_flwr.estimation.ensemble.panel import Claims, DonorEffects
from tedma_flwr.estimation.ensemble.screening import Screen, flags_for
from tedma_flwr.estimation.inference.bands import Bands
from tedma_flwr.estimation.learners.choice import Learner, fit_portable
from tedma_flwr.estimation.nuisance import Propensity, cross_fit
from tedma_flwr.estimation.sample import FOLDS, Sample, assign_folds
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.model import PortableModel

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Averaging:
    """A fitted estimate: the sites' models, the target's first, the rule that blends them, and its bands.

    The blend and the bands know only the donors that the screen heeds.
    """

    sites: tuple[PortableModel, ...]
    screen: Screen
    blend: Blend
    bands: Bands

    @property
    def usable(self) -> Bools:
        """Which sites may have weight."""
        return np.append(True, self.screen.usable)

    def chunks(self, rows: int) -> list[slice]:
        """Slices small enough that memory does not grow with rows times sites."""
        forms = [self.bands.local, self.bands.borrowed, getattr(self.blend, "anchor", self.bands.local)]
        width = max(len(form.matrix) for form in forms) + len(self.sites) + len(self.sites[0].low)
        return chunks(rows, max(16, _CELLS_AT_ONCE // width))

    def account(self, X: Floats) -> Decomposition:
        """The estimate at each row, and how it comes about."""
        local, panel = self.sites[0].function.predict(X), self.screen.bound(DonorEffects.of(self.sites[1:], X))
        account = self.blend.account(X, local, panel.of_donors(self.screen.usable))
        if self.screen.usable.all():
            return account
        weights = np.zeros((len(X), len(self.sites)))
        weights[:, self.usable] = account.weights
        return Decomposition(weights, np.column_stack([local, panel.effects]), account.correction)

    def variance(self, X: Floats, account: Decomposition) -> Floats:
        """Of the estimate at each row."""
        return self.bands.variance(X, account.effects[:, self.usable], account.weights[:, self.usable])

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays = nested("blend", self.blend.to_arrays()) | nested("bands", self.bands.to_arrays())
        for number, site in enumerate(self.sites):
            arrays |= nested(f"site{number}", site.to_arrays())
        return arrays | nested("screen", self.screen.to_arrays())

    @classmethod
    def read(cls, reader: ArrayReader, kind: str, columns: int, sites: int) -> Self:
        """A validated estimate with a blend of that kind."""
        screen = Screen.read(reader.part("screen"), sites - 1)
        models = tuple(PortableModel.read(reader.part(f"site{number}"), columns) for number in range(sites))
        donors = int(screen.usable.sum())
        blend = BLENDS[kind].read(reader.part("blend"), columns, donors)
        return cls(models, screen, blend, Bands.read(reader.part("bands"), columns, donors))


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
        usable = self._usable(self.flags)
        panel, claims = self.panel.of_donors(usable), self._claims(sample, usable)
        own, blended = self._blend(sample, panel, claims, rng)
        basis = Basis.of(sample.X, sample.widths, group_minimums(self.policy, sample.treated))
        bands = Bands.for_local(sample, basis, own.function)
        local = Averaging((own,), Screen.of(sample, panel.effects[:, :0], usable[:0]), LocalBlend(), bands)
        if usable.any():
            account = blended.blend.account(sample.X, blended.own.function.predict(sample.X), panel)
            bands = bands.with_donors(sample, basis, panel, claims, account)
        screen = Screen.of(sample, self.panel.effects, usable)
        return Averaging((blended.own, *self.donors), screen, blended.blend, bands), local, blended.gains

    def held_out(self, rng: np.random.Generator, progress: Progress) -> HeldOut:
        """Repeat everything without each fold: propensity, baseline, learner, screening, trees and tuning."""
        sample = self.sample
        fold, borrowed, local = assign_folds(sample.treated, rng), np.empty(len(sample)), np.empty(len(sample))
        for number in range(FOLDS):
            progress("Checking on held-out rows", number, FOLDS)
            fit, out = fold != number, fold == number
            part = cross_fit(
                sample.X[fit], sample.widths, sample.treated[fit], sample.recorded[fit], self.propensity, rng
            )
            usable = self._usable(flags_for(part, self.donors, self.panel.effects[fit]))
            panel, X = self.panel.of_donors(usable), sample.X[out]
            own, blended = self._blend(part, panel.take(fit), self._claims(part, usable), rng)
            local[out] = own.function.predict(X)
            borrowed[out] = blended.blend.account(X, blended.own.function.predict(X), panel.take(out)).effect
        progress("Checking on held-out rows", FOLDS, FOLDS)
        return HeldOut(fold, borrowed, local)

    @cached_property
    def panel(self) -> DonorEffects:
        """The donors on the target's rows."""
        return DonorEffects.of(self.donors, self.sample.X)

    @cached_property
    def flags(self) -> list[str | None]:
        """What looks wrong with each donor."""
        return flags_for(self.sample, self.donors, self.panel.effects)

    def _usable(self, flags: list[str | None]) -> Bools:
        """The paper's methods leave it to their trees to cut off a donor whose effects are wrong."""
        return np.array([flag is None or (self.method != "auto" and flag != "claims") for flag in flags], bool)

    def _claims(self, sample: Sample, usable: Bools) -> Claims:
        return Claims.of(list(compress(self.donors, usable)), sample.average_variance, len(sample))

    def _blend(
        self, sample: Sample, panel: DonorEffects, claims: Claims, rng: np.random.Generator
    ) -> tuple[PortableModel, Blended]:
        own = fit_portable(sample, self.learner, self.policy, rng)
        return own, fit_blend(self.method, sample, own, panel, claims, self.learner, self.policy, rng)

"""The target's whole job: from payloads and its own table to a model. Every route ends in `Target.combine`."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.disclosure.study_rules import reference_from_rows
from tedma_flwr.disclosure.summary_rules import forwardable
from tedma_flwr.estimation.ensemble.methods import Method, find_method
from tedma_flwr.estimation.inference.held_out import HeldOut, hold_out
from tedma_flwr.estimation.screening import FLAGS, IMPOSSIBLE
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.results.effect_model import EffectModel, effect_with_interval
from tedma_flwr.results.summary import Summary
from tedma_flwr.roles.admission import Admitted, admit
from tedma_flwr.roles.sampling import Comparable, check_outcomes, sample_cautions, sample_of
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.assembly import Run, summarise
from tedma_flwr.roles.summarising.behind import grounds_of
from tedma_flwr.roles.summarising.cautions import fit_cautions
from tedma_flwr.tables.encode import encode_rows


class TooFewDonorsError(InputError):
    """Fewer donors can be used than the target's stated minimum."""


class Target:
    """A target whose table and settings are checked at once, before any donor is asked for anything."""

    def __init__(self, site: Site, method: Method, min_donors: int = 0) -> None:
        self.blender = find_method(method)
        if min_donors >= len(site.study.sites):
            donors = len(site.study.sites) - 1
            raise TooFewDonorsError(f"The minimum is {min_donors} donors, but the study has {donors}. Lower it.")
        if site.name not in site.study.targets:
            raise InputError(f"{site.name!r} is not among the study's targets. Add it there, in every site's copy.")
        self.site, self.method, self._min_donors = site, method, min_donors
        self.table = site.table()
        self.rows = encode_rows(self.table, site.study)
        check_outcomes(site, self.rows)
        with serial_blas():
            self.comparable = Comparable.among(self.rows, site.study, isinstance(site.effective_propensity, float))
        self._check_size()

    def combine(self, inbox: Inbox, progress: Progress = no_progress) -> "Analysis":
        """Evaluate the donors' models on the target's rows, and learn whom to borrow from."""
        return Analysis(self, inbox, progress)

    def check_enough(self, donors: Admitted) -> None:
        """Raise an error if fewer donors can be used than the target asked for."""
        if (usable := len(donors.evidence)) < self._min_donors:
            skipped = "; ".join(f"{name!r} ({reason})" for name, reason in donors.skipped.items())
            raise TooFewDonorsError(
                f"Only {usable} donors can be used, and the minimum is {self._min_donors}. Skipped: {skipped}. "
                "Run again when more have answered, or lower the minimum."
            )

    def _check_size(self) -> None:
        site, rows = self.site, self.rows
        refusal = self.comparable.refusal(rows, site.study, site.policy, sends=False)
        if refusal is None:
            return
        arms, outcome = (self.table.column(part.column) for part in (site.study.treatment, site.study.outcome))
        if len(rows.treated) >= 2 * site.policy.min_arm and len(set(rows.treated)) == 1:
            raise InputError(f"{arms.place} has only one arm. A target needs treated and control rows.")
        if len(rows.treated) >= 2 * site.policy.min_arm and np.ptp(rows.outcome) == 0:
            raise InputError(f"{outcome.place} is the same in every row. A target needs an outcome that varies.")
        if self.comparable.groups:
            raise InputError(
                f"No overlap at the target {site.name!r}: {'; '.join(self.comparable.groups)}. The patients who could "
                f"have had either arm have {refusal}, so the arms cannot be compared. If such a covariate was measured "
                "after treatment, leave it out; if it decided the treatment, these data cannot show the effect."
            )
        raise InputError(
            f"The target {site.name!r} has {refusal} ({rows.treated.sum()} treated and {(~rows.treated).sum()} "
            "control rows with an outcome): too few to judge the donors by. Choose a larger site."
        )


class Analysis:
    """What a run leaves at the target. The summary repeats the fit five times, so it is made when first asked for."""

    def __init__(self, target: Target, inbox: Inbox, progress: Progress) -> None:
        site, rows, comparable = target.site, target.rows, target.comparable
        self.target, self._inbox, self._progress = target, inbox, progress
        progress("Learning whom to borrow from", 0, 1)
        with serial_blas():
            sample, rng = sample_of(site, rows, comparable.kept, leaves_site=False)
            reference = (
                reference_of(site.study)
                if site.study.format > 1
                else reference_from_rows(rows.X, site.study, site.policy)
            )
            donors = admit(sample, reference, inbox)
            target.check_enough(donors)
            evidence, regions = list(donors.evidence.values()), tuple(each.region for each in comparable.regions)
            fit = TargetFit(sample, reference, evidence, site.fitter, target.blender, int(rng.integers(2**63)), regions)
            self.model = EffectModel(site.study, (site.name, *donors.evidence), fit.borrowed.averaging)
            self.local_model = EffectModel(site.study, (site.name,), fit.local.averaging)
            self.flags = {name: FLAGS[flag] for name, flag in zip(donors.evidence, fit.flags, strict=True) if flag}
            self.flags |= {name: reason for name, reason in donors.skipped.items() if reason == IMPOSSIBLE}
            cautions = [
                *comparable.cautions(site.name),
                *rows.cautions,
                *sample_cautions(site, sample),
                *fit_cautions(site, fit, donors, self.flags),
                *(f"A payload from no known site was ignored ({fault})." for fault in inbox.unattributed()),
            ]
        progress("Learning whom to borrow from", 1, 1)
        self._run = Run(site, rows, comparable, target.method, fit, donors, self.flags, cautions)
        for caution in (*rows.notes, *rows.oddities, *cautions):
            warnings.warn(caution, DataWarning, stacklevel=1)

    def with_method(self, method: Method) -> "Analysis":
        """The same payloads, combined in another way."""
        return Target(replace(self.target.site, data=self.target.table), method).combine(self._inbox, self._progress)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The row number, effect and 95% interval of each row of the target's table."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            effect, low, high = effect_with_interval(self.model, self.target.table)
        return pd.DataFrame({"row": self.target.table.rows, "effect": effect, "low": low, "high": high})

    @cached_property
    def summary(self) -> Summary:
        """The run's aggregates, exactly."""
        with serial_blas():
            return summarise(self._run, self._held_out)

    @cached_property
    def forwardable(self) -> dict[str, Any]:
        """The summary, rounded and withheld as the target's policy asks."""
        with serial_blas():
            return forwardable(self.summary, grounds_of(self._run, self._held_out, self.summary))

    @cached_property
    def _held_out(self) -> HeldOut:
        return hold_out(self._run.fit, self.target.site.effective_propensity, self._progress)

"""The target's whole job: from payloads and its own table to a model. Every route ends in `Target.combine`."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.disclosure.study.rules import reference_from_rows
from tedma_flwr.estimation.comparisons import joined
from tedma_flwr.estimation.learners.built_in import DEFAULT_LEARNER
from tedma_flwr.estimation.weights.methods import Method, find_method
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.results.effect_model import EffectModel, NoLocalModel, estimate_columns
from tedma_flwr.results.model_file import FittedComparison
from tedma_flwr.results.summary import RunSummary
from tedma_flwr.roles.comparison import comparisons_of
from tedma_flwr.roles.sampling import Comparable, check_outcomes, sample_cautions
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.cautions import fit_cautions, naming_their_arm
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.roles.summarising.summariser import Summariser
from tedma_flwr.roles.target_arm import TargetArm, check_follow_up, own_rows_problem, without_outcomes
from tedma_flwr.tables.encoding.rows import encode_rows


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
        self.rows = without_outcomes(self.table, site) if site.new_site else encode_rows(self.table, site.study)
        with serial_blas():
            self.comparisons = comparisons_of(site, self.rows)
        self.is_blank = [True] * len(self.comparisons) if site.new_site else self._check_own_rows()
        if any(self.is_blank) and (self.blender is not find_method("auto") or site.fitter is not DEFAULT_LEARNER):
            lacks = "outcomes" if site.new_site else "enough rows in one of the study's arms"
            raise InputError(
                f"The target {site.name!r} lacks {lacks}, and only the default method and learner can do without "
                'them. Use "auto" for both.'
            )

    def combine(self, inbox: Inbox, progress: Progress = no_progress) -> "Analysis":
        """Evaluate the donors' models on the target's rows, and learn whom to borrow from."""
        return Analysis(self, inbox, progress)

    def check_enough(self, arms: list[TargetArm]) -> None:
        """Raise an error if fewer donors can be used than the target asked for."""
        usable = {name for arm in arms for name in arm.donors.evidence}
        if len(usable) < self._min_donors:
            skipped = "; ".join(
                f"{name!r} ({why})" for name, why in arms[0].donors.skipped.items() if name not in usable
            )
            raise TooFewDonorsError(
                f"Only {len(usable)} donors can be used, and the minimum is {self._min_donors}. Skipped: {skipped}. "
                "Run again when more have answered, or lower the minimum."
            )

    def _check_own_rows(self) -> list[bool]:
        """For each comparison, whether the target's rows are too few for it. They must do for one at least."""
        check_outcomes(self.site, self.rows)
        problems = [own_rows_problem(each, self.table) for each in self.comparisons]
        for comparison, problem in zip(self.comparisons, problems, strict=True):
            if problem is None:
                check_follow_up(comparison)
        if problems[0] and all(problems):
            raise problems[0]
        return [problem is not None for problem in problems]


class Analysis:
    """What a run leaves at the target. The summary repeats the fit five times, so it is made when first asked for."""

    def __init__(self, target: Target, inbox: Inbox, progress: Progress) -> None:
        site, rows = target.site, target.rows
        self.target, self._inbox, self._progress = target, inbox, progress
        progress("Learning whom to borrow from", 0, 1)
        with serial_blas():
            arms = self._fitted_arms()
            self.model = EffectModel(
                site.study, [FittedComparison(arm.sites, arm.fit.borrowed.averaging) for arm in arms]
            )
            local = [
                FittedComparison(
                    (site.name,), (arm.fit.borrowed if arm.is_blank else arm.fit.local).averaging, arm.is_blank
                )
                for arm in arms
            ]
            self.local_model = (NoLocalModel if any(target.is_blank) else EffectModel)(site.study, local)
            self.flags = {name: flag for arm in arms for name, flag in arm.flags.items()}
            by_arm = naming_their_arm(site.study, [list(self._cautions(arm)) for arm in arms])
        progress("Learning whom to borrow from", 1, 1)
        runs = [self._run(arm, its_cautions) for arm, its_cautions in zip(arms, by_arm, strict=True)]
        self.summariser = Summariser(site, rows, runs, [arm.donor_keys for arm in arms], progress)
        cautions = dict.fromkeys(caution for its_cautions in by_arm for caution in its_cautions)
        for caution in (*rows.notes, *rows.oddities, *cautions):
            warnings.warn(caution, DataWarning, stacklevel=1)

    def _fitted_arms(self) -> list[TargetArm]:
        target, study, X = self.target, self.target.site.study, self.target.rows.X
        reference = reference_of(study) if study.format > 1 else reference_from_rows(X, study, target.site.policy)
        arms = [
            TargetArm.of(comparison, number, X if is_blank else None, reference, self._inbox, target.blender)
            for number, (comparison, is_blank) in enumerate(zip(target.comparisons, target.is_blank, strict=True))
        ]
        target.check_enough(arms)
        fits = joined([arm.fit for arm in arms], [arm.donor_keys for arm in arms])
        arms = [replace(arm, fit=fit) for arm, fit in zip(arms, fits, strict=True)]
        for arm in arms:
            arm.check_has_evidence()
        return arms

    def _run(self, arm: TargetArm, cautions: list[str]) -> Run:
        target, each = self.target, arm.comparison
        rows, comparable = each.rows, each.comparable
        if arm.is_blank:
            rows, comparable = target.rows, Comparable(np.ones(len(target.rows.X), bool), [], [])
        count = len(target.comparisons)
        return Run(each.site, rows, comparable, target.method, arm.fit, arm.donors, arm.flags, cautions, count)

    def _cautions(self, arm: TargetArm) -> Iterator[str]:
        site = arm.comparison.site
        if not arm.is_blank:
            yield from arm.comparison.comparable.cautions(site.name)
        elif not site.new_site:
            yield (
                f"The target has too few rows or events to compare {site.study.treatment.arms[0]!r} with the control. "
                "That arm's estimates come from the donors, and nothing checks them on the target's own outcomes."
            )
        yield from self.target.rows.cautions
        yield from () if arm.is_blank else sample_cautions(site, arm.fit.sample)
        yield from fit_cautions(site, arm.fit, arm.donors, arm.flags)
        yield from (f"A payload from no known site was ignored ({fault})." for fault in self._inbox.unattributed())

    def with_method(self, method: Method) -> "Analysis":
        """The same payloads, combined in another way."""
        return Target(replace(self.target.site, data=self.target.table), method).combine(self._inbox, self._progress)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The row number, effect and 95% interval of each row of the target's table, for each treated arm."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            return pd.DataFrame({"row": self.target.table.rows, **estimate_columns(self.model, self.target.table)})

    @property
    def summary(self) -> RunSummary:
        """The run's aggregates, exactly."""
        with serial_blas():
            return self.summariser.exact

    @property
    def forwardable(self) -> dict[str, Any]:
        """The summary, rounded and withheld as the target's policy asks."""
        with serial_blas():
            return self.summariser.forwardable

"""The target's whole job: from payloads and its own table to a model. Every route ends in `Target.combine`."""

import warnings
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import pandas as pd

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.built_in import DEFAULT_LEARNER
from tedma_flwr.estimation.weights.methods import Method, find_method
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.results.effect_model import EffectModel, NoLocalModel, estimate_columns
from tedma_flwr.results.model_file import FittedComparison
from tedma_flwr.results.summary import RunSummary
from tedma_flwr.roles.comparison import Comparison, comparisons_of
from tedma_flwr.roles.sampling import check_outcomes, sample_cautions
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.site_covariates import SiteColumns
from tedma_flwr.roles.study_terms import own_terms
from tedma_flwr.roles.summarising.cautions import fit_cautions, naming_their_arm
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.roles.summarising.summariser import Summariser
from tedma_flwr.roles.target_arm import run_of, together
from tedma_flwr.roles.target_rows import (
    as_target,
    check_for_mistakes,
    is_scant,
    own_rows_cautions,
    own_rows_notes,
    rows_of_target,
)


class TooFewDonorsError(InputError):
    """Fewer donors can be used than the target's stated minimum."""


class Target:
    """A target whose table and settings are checked at once, before any donor is asked for anything."""

    def __init__(self, site: Site, method: Method, min_donors: int = 0) -> None:
        find_method(method)
        SiteColumns.of(site.study)
        if min_donors >= len(site.study.sites):
            donors = len(site.study.sites) - 1
            raise TooFewDonorsError(f"The minimum is {min_donors} donors, but the study has {donors}. Lower it.")
        if site.name not in site.study.targets:
            raise InputError(f"{site.name!r} is not among the study's targets. Add it there, in every site's copy.")
        self.table, self._min_donors = site.table(), min_donors
        self.rows = rows_of_target(site, self.table)
        self.site, self.method, self.comparisons = site, method, self._comparisons(site)
        self.cautions: list[str] = []
        if not _is_default(site, method) and not all(map(_suits_any_method, self.comparisons)):
            self._fall_back()

    def combine(self, inbox: Inbox, progress: Progress = no_progress) -> "Analysis":
        """Evaluate the donors' models on the target's rows, and learn whom to borrow from."""
        return Analysis(self, inbox, progress)

    def check_enough(self, runs: list[Run]) -> None:
        """Raise an error if fewer donors can be used than the target asked for."""
        usable = {name for run in runs for name in run.donors.evidence}
        if len(usable) < self._min_donors:
            skipped = "; ".join(
                f"{name!r} ({why})" for name, why in runs[0].donors.skipped.items() if name not in usable
            )
            raise TooFewDonorsError(
                f"Only {len(usable)} donors can be used, and the minimum is {self._min_donors}. Skipped: {skipped}. "
                "Run again when more have answered, or lower the minimum."
            )

    def _comparisons(self, site: Site) -> list[Comparison]:
        with serial_blas():
            comparisons = comparisons_of(site, self.rows)
        if not site.new_site:
            check_outcomes(site, self.rows)
            check_for_mistakes(comparisons, self.table)
        return [as_target(each, self.rows) for each in comparisons]

    def _fall_back(self) -> None:
        """Only the default method, learner and propensity can do with few outcomes or none."""
        site = self.site
        if site.new_site:
            raise InputError(
                f"The target {site.name!r} lacks outcomes, and only the default method and learner can do without "
                'them. Use "auto" for both.'
            )
        self.site = replace(site, learner="auto", propensity=None if _has_classifier(site) else site.propensity)
        self.method, self.comparisons = "auto", self._comparisons(self.site)
        self.cautions.append(
            "The target has too few rows or events for the method, learner or classifier that was chosen, so it used "
            "the defaults."
        )


def _has_classifier(site: Site) -> bool:
    return hasattr(site.propensity, "predict_proba") and not site.new_site


def _is_default(site: Site, method: Method) -> bool:
    return find_method(method) is find_method("auto") and site.fitter is DEFAULT_LEARNER and not _has_classifier(site)


def _suits_any_method(comparison: Comparison) -> bool:
    """A donor fits any learner to what its policy, or the default one, lets it send."""
    policies = (Policy(), comparison.site.policy)
    return comparison.has_outcomes and not all(is_scant(comparison, policy) for policy in policies)


class Analysis:
    """What a run leaves at the target. The summary repeats the fit five times, so it is made when first asked for."""

    def __init__(self, target: Target, inbox: Inbox, progress: Progress) -> None:
        site, rows = target.site, target.rows
        self.target, self._inbox, self._progress = target, inbox, progress
        progress("Learning whom to borrow from", 0, 1)
        with serial_blas():
            runs = self._fitted_runs()
            self.model = EffectModel(
                site.study, [FittedComparison(run.names, run.fit.borrowed.averaging) for run in runs]
            )
            self.local_model = _local_model(site, runs)
            self.flags = {name: flag for run in runs for name, flag in run.flags.items()}
            by_arm = naming_their_arm(site.study, list(map(self._cautions, target.comparisons, runs)))
        progress("Learning whom to borrow from", 1, 1)
        runs = [replace(run, cautions=cautions) for run, cautions in zip(runs, by_arm, strict=True)]
        self.summariser = Summariser(site, rows, runs, progress)
        notes = dict.fromkeys(chain(*map(own_rows_notes, target.comparisons), *by_arm))
        for note in (*rows.notes, *rows.oddities, *notes):
            warnings.warn(note, DataWarning, stacklevel=1)

    def _fitted_runs(self) -> list[Run]:
        target, study, X = self.target, self.target.site.study, self.target.rows.X
        reference = reference_of(study) if study.format > 1 else own_terms(X, study, target.site.policy)
        runs = [
            run_of(comparison, arm, len(target.comparisons), reference, self._inbox, target.method)
            for arm, comparison in enumerate(target.comparisons)
        ]
        target.check_enough(runs)
        return together(runs, X, target.rows.sampling)

    def _cautions(self, comparison: Comparison, run: Run) -> list[str]:
        return [
            *own_rows_cautions(comparison),
            *self.target.cautions,
            *self.target.rows.cautions,
            *(sample_cautions(run.site, run.fit.sample) if comparison.has_outcomes else ()),
            *fit_cautions(run.site, run.fit, run.donors, run.flags),
            *(f"A payload from no known site was ignored ({fault})." for fault in self._inbox.unattributed()),
        ]

    def with_method(self, method: Method) -> "Analysis":
        """The same payloads, combined in another way."""
        return Target(replace(self.target.site, data=self.target.table), method).combine(self._inbox, self._progress)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The row number, effect and 95% interval of each row of the target's table, for each treated arm."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            columns = estimate_columns(self.model, self.target.table, self.target.site.least_benefit)
        return pd.DataFrame({"row": self.target.table.rows, **columns})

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


def _local_model(site: Site, runs: list[Run]) -> EffectModel:
    local = [
        FittedComparison((site.name,), (run.fit.borrowed if run.is_blank else run.fit.local).averaging, run.is_blank)
        for run in runs
    ]
    return (NoLocalModel if any(run.is_blank for run in runs) else EffectModel)(site.study, local)

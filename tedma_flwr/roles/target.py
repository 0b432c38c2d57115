"""The target's whole job: from payloads and its own table to a model. Every route ends in `Target.combine`."""

import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.disclosure.payload_checks import refusal_for
from tedma_flwr.estimation.ensemble.methods import Method, check_method
from tedma_flwr.estimation.ensemble.screening import FLAGS, IMPOSSIBLE
from tedma_flwr.estimation.inference.averages import averages_over
from tedma_flwr.estimation.inference.fit import TargetFit
from tedma_flwr.estimation.learners.external import External, is_fitted
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.results.effect_model import EffectModel, effect_with_interval
from tedma_flwr.roles.admission import Admitted, admit
from tedma_flwr.roles.learner_choice import learner_name
from tedma_flwr.roles.sampling import sample_cautions, sample_of
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.checks import describe_evidence, describe_overlap, describe_variation
from tedma_flwr.roles.summarising.curves import describe_curves
from tedma_flwr.roles.summarising.sites import coverage_cautions, describe_importance, describe_sites, donor_cautions
from tedma_flwr.roles.summarising.tree import describe_tree
from tedma_flwr.tables.encode import encode_rows

SUMMARY_FORMAT = 1


class TooFewDonorsError(InputError):
    """Fewer donors can be used than the target's stated minimum."""


class Target:
    """A target whose table and settings are checked at once, before any donor is asked for anything."""

    def __init__(self, site: Site, method: Method, min_donors: int = 0) -> None:
        check_method(method)
        if min_donors >= len(site.study.sites):
            donors = len(site.study.sites) - 1
            raise TooFewDonorsError(f"The minimum is {min_donors} donors, but the study has {donors}. Lower it.")
        if site.name not in site.study.targets:
            raise InputError(f"{site.name!r} is not among the study's targets. Add it there, in every site's copy.")
        self.site, self.method, self._min_donors = site, method, min_donors
        self.table = site.table()
        self.rows = rows = encode_rows(self.table, site.study)
        if refusal := refusal_for(rows.treated, rows.outcome, site.policy, sends=False):
            arms, outcome = (self.table.column(own.column) for own in (site.study.treatment, site.study.outcome))
            if len(rows.treated) >= 2 * site.policy.min_arm and len(set(rows.treated)) == 1:
                raise InputError(f"{arms.place} has only one arm. A target needs treated and control rows.")
            if len(rows.treated) >= 2 * site.policy.min_arm and np.ptp(rows.outcome) == 0:
                raise InputError(f"{outcome.place} is the same in every row. A target needs an outcome that varies.")
            raise InputError(
                f"The target {site.name!r} has {refusal} ({rows.treated.sum()} treated and {(~rows.treated).sum()} "
                "control rows with an outcome): too few to judge the donors by. Choose a larger site."
            )

    def combine(self, inbox: Inbox, progress: Progress = no_progress) -> "Analysis":
        """Evaluate the donors' models on the target's rows, and learn whom to borrow from."""
        return Analysis(self, inbox, progress)

    def check_enough(self, donors: Admitted) -> None:
        """Raise an error if fewer donors can be used than the target asked for."""
        if (usable := len(donors.models)) < self._min_donors:
            skipped = "; ".join(f"{name!r} ({reason})" for name, reason in donors.skipped.items())
            raise TooFewDonorsError(
                f"Only {usable} donors can be used, and the minimum is {self._min_donors}. Skipped: {skipped}. "
                "Run again when more have answered, or lower the minimum."
            )


class Analysis:
    """What a run leaves at the target. The summary repeats the fit five times, so it is made when first asked for."""

    def __init__(self, target: Target, inbox: Inbox, progress: Progress) -> None:
        site = target.site
        self._target, self._inbox, self._progress = target, inbox, progress
        progress("Learning whom to borrow from", 0, 1)
        with serial_blas():
            sample, self._rng = sample_of(site, target.rows)
            self._donors = admit(site, sample, inbox)
            target.check_enough(self._donors)
            donors = self._donors.models
            self._job = TargetFit(
                sample, list(donors.values()), site.fitter, target.method, site.effective_propensity, site.policy
            )
            self._borrowed, self._local, self._gains = self._job.fit(self._rng)
        progress("Learning whom to borrow from", 1, 1)
        self.model = EffectModel(site.study, (site.name, *donors), self._borrowed)
        self.local_model = EffectModel(site.study, (site.name,), self._local)

        self.flags = {name: FLAGS[flag] for name, flag in zip(donors, self._job.flags, strict=True) if flag}
        self.flags |= {name: reason for name, reason in self._donors.skipped.items() if reason == IMPOSSIBLE}
        self._cautions = [
            *sample_cautions(site, sample),
            *coverage_cautions(site.study, sample, self._donors),
            *donor_cautions(sample, self._job.panel.effects, self._donors, self.flags),
            *(f"A payload from no known site was ignored ({fault})." for fault in inbox.unattributed()),
        ]
        if isinstance(site.fitter, External) and is_fitted(site.fitter.estimator):
            self._cautions.append("The target's fitted estimator was fitted anew, as the checks on held-out rows need.")
        if not self._borrowed.screen.usable.any():
            self._cautions.append("No donor could be used: this is the target's local model, and nothing was borrowed.")
        for caution in (*target.rows.notes, *target.rows.oddities, *self._cautions):
            warnings.warn(caution, DataWarning, stacklevel=1)

    def with_method(self, method: Method) -> "Analysis":
        """The same payloads, combined in another way."""
        return Target(replace(self._target.site, data=self._target.table), method).combine(self._inbox, self._progress)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The row number, effect and 95% interval of each row of the target's table."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            effect, low, high = effect_with_interval(self.model, self._target.table)
        return pd.DataFrame({"row": self._target.table.rows, "effect": effect, "low": low, "high": high})

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The aggregates that summary.json holds."""
        site, rows, sample = self._target.site, self._target.rows, self._job.sample
        sites = self.model.sites
        with serial_blas():
            borrowed, local = averages_over(self._borrowed, sample.X), averages_over(self._local, sample.X)
            held_out = self._job.held_out(deepcopy(self._rng), self._progress)
            evidence, curves = (
                describe_evidence(site, sample, held_out),
                describe_curves(site, sample, self._borrowed, sites),
            )
            flatness = [curve["p_value"] for curve in curves["curves"]]
            variation = describe_variation(sample, held_out, evidence["linear_projection"]["p_value"], flatness)
            tree = describe_tree(site, sample, self._borrowed, sites, variation["evident"])
        weights = dict(zip(sites, borrowed.weights[0].tolist(), strict=True))
        return {
            "format": SUMMARY_FORMAT,
            "target": site.name,
            "rows": len(sample),
            "treatment": site.study.treatment.model_dump(),
            "outcome": site.study.outcome.model_dump(),
            "borrowed": bool(self._borrowed.screen.usable.any()),
            "average_effect": borrowed.estimate(0),
            "local_average_effect": local.estimate(0),
            **evidence,
            "variation": variation,
            "sites": describe_sites(site.name, weights, self._donors, self.flags),
            "importance": describe_importance(site.study, self._gains),
            "rows_left_out": rows.left_out,
            "missing_values": rows.missing,
            **describe_overlap(site, sample),
            "warnings": self._cautions,
            "learner": learner_name(site.learner),
            "method": " ".join(str(self._target.method).split()),
            "policy": site.policy.model_dump(),
            "seed": int(site.seed),
            "study": site.study.fingerprint,
            "version": version("tedma-flwr"),
            "libraries": {name: version(name) for name in ("flwr", "numpy", "scikit-learn", "econml")},
            **curves,
            "tree": tree,
        }

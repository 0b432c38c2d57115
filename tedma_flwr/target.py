"""The target's whole job: from payloads and its own table to a model. Every route ends in `Target.combine`."""

import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr import summary
from tedma_flwr.admission import Admitted, admit
from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.ensemble.methods import Method, check_method
from tedma_flwr.ensemble.screening import FLAGS, IMPOSSIBLE, most_oppose
from tedma_flwr.exchange.disclosure import refusal_for
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.inference.fit import TargetFit
from tedma_flwr.learners.choice import learner_name
from tedma_flwr.learners.external import External, is_fitted
from tedma_flwr.learners.nuisance import poor_overlap
from tedma_flwr.learners.sample import Sample, spans
from tedma_flwr.model import EffectModel, effect_with_interval
from tedma_flwr.models.portable import PortableModel
from tedma_flwr.site import Site
from tedma_flwr.study import Study
from tedma_flwr.tables.encode import encode_rows, in_order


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
            sample, self._rng = site.sample(target.rows)
            self._donors = admit(site, sample, inbox)
            target.check_enough(self._donors)
            donors = self._donors.models
            self._job = TargetFit(sample, list(donors.values()), site.fitter, target.method, site.chance, site.policy)
            self._borrowed, self._local, self._gains = self._job.fit(self._rng)
        progress("Learning whom to borrow from", 1, 1)
        self.model = EffectModel(site.study, (site.name, *donors), self._borrowed)
        self.local_model = EffectModel(site.study, (site.name,), self._local)

        self.flags = {name: FLAGS[flag] for name, flag in zip(donors, self._job.flags, strict=True) if flag}
        self.flags |= {name: reason for name, reason in self._donors.skipped.items() if reason == IMPOSSIBLE}
        self._cautions = site.cautions(sample) + _coverage_cautions(site.study, sample, donors) + self._donor_cautions()
        for caution in (*target.rows.notes, *self._cautions):  # the notes quote cells, so they stay out of the summary
            warnings.warn(caution, DataWarning, stacklevel=1)

    def _donor_cautions(self) -> list[str]:
        cautions, fitter = [], self._target.site.fitter
        for flag in sorted(set(self.flags.values())):
            names = [name for name, own in self.flags.items() if own == flag]
            cautions.append(f"Flagged, as {flag.replace(': check', '. Check')}: {listing(names, 30)}.")
        if most_oppose(self._job.sample, self._job.panel.effects):
            cautions.append("Most donors' effects run against the target's own. Check which arm is treated here.")
        if names := self._donors.ran_code:
            cautions.append(
                f"Loaded the pickle of {listing(names, len(names))}, which ran its sender's code at the target."
            )
        if isinstance(fitter, External) and is_fitted(fitter.estimator):
            cautions.append("The target's fitted estimator was fitted anew, as the checks on held-out rows need.")
        if not self._borrowed.screen.heeded.any():
            cautions.append("No donor could be used: this is the target's local model, and nothing was borrowed.")
        return cautions + [
            f"A payload from no known site was ignored ({fault})." for fault in self._inbox.unattributed()
        ]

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
        with serial_blas():
            average, weights = summary.average_over(self._borrowed, sample.X)
            local_average, _ = summary.average_over(self._local, sample.X)
            evidence = summary.describe_evidence(site, sample, self._job.held_out(deepcopy(self._rng), self._progress))
        weight_of = dict(zip(self.model.sites, weights.tolist(), strict=True))
        return {
            "format": summary.FORMAT,
            "target": site.name,
            "rows": len(sample),
            "treatment": site.study.treatment.model_dump(),
            "outcome": site.study.outcome.model_dump(),
            "borrowed": bool(self._borrowed.screen.heeded.any()),
            "average_effect": average,
            "local_average_effect": local_average,
            **evidence,
            "sites": summary.describe_sites(site.name, weight_of, self._donors, self.flags),
            "importance": summary.describe_importance(site, sample.widths, self._gains),
            "rows_left_out": rows.left_out,
            "missing_values": rows.missing,
            "poor_overlap": poor_overlap(sample),
            "warnings": self._cautions,
            "learner": learner_name(site.learner),
            "policy": site.policy.model_dump(),
            "method": " ".join(str(self._target.method).split()),
            "seed": int(site.seed),
            "study": site.study.fingerprint,
            "version": version("tedma-flwr"),
        }


def _coverage_cautions(study: Study, sample: Sample, donors: dict[str, PortableModel]) -> list[str]:
    """Covariates that some donors lack, or whose values at the target no donor has seen."""
    cautions = []
    for covariate, span in zip(in_order(study), spans(sample.widths), strict=True):
        if lacking := [name for name, donor in donors.items() if donor.absent[span].all()]:
            cautions.append(f"{listing(lacking, len(lacking))} took part without {covariate.name!r}.")
        outside = [(sample.X[:, span] < d.low[span]) | (sample.X[:, span] > d.high[span]) for d in donors.values()]
        if donors and (share := np.all(np.any(outside, axis=2), axis=0).mean()) > 0.25:
            cautions.append(
                f"For {share:.0%} of the target's rows, no donor has seen such a {covariate.name!r}. Check its unit "
                "and spelling, and leave it out if it describes the site and not the patient."
            )
    return cautions

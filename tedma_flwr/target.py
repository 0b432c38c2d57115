"""The target's whole job: from payloads and its own table to a model. Every route ends in `Target.combine`."""

import warnings
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import pandas as pd

from tedma_flwr import summary
from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.ensemble.methods import Method, check_method
from tedma_flwr.exchange.disclosure import refusal_for
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.inference.fit import TargetFit
from tedma_flwr.learners.choice import find_learner
from tedma_flwr.learners.nuisance import poor_overlap
from tedma_flwr.model import EffectModel, effect_with_interval
from tedma_flwr.site import Site
from tedma_flwr.tables.encode import encode_rows


@dataclass(frozen=True)
class Analysis:
    """What a run leaves at the target. `effects` has its patients' row numbers, effects and intervals."""

    model: EffectModel
    local_model: EffectModel
    summary: dict[str, Any]
    effects: pd.DataFrame = field(repr=False)


class Target:
    """A target whose table and settings are checked at once, before any donor is asked for anything."""

    def __init__(self, site: Site, method: Method) -> None:
        check_method(method)
        if site.name not in site.study.targets:
            raise InputError(f"{site.name!r} is not among the study's targets. Add it there, in every site's copy.")
        self.site, self._method = site, method
        self._table = site.table()
        self._rows = rows = encode_rows(self._table, site.study)
        if refusal := refusal_for(rows.treated, rows.outcome, site.policy):
            raise InputError(
                f"The target {site.name!r} has {refusal} ({rows.treated.sum()} treated and {(~rows.treated).sum()} "
                "control rows with an outcome): too few to judge the donors by. Choose a larger site."
            )

    def combine(self, inbox: Inbox, progress: Progress = no_progress) -> Analysis:
        """Evaluate the donors' models on the target's rows, and learn whom to borrow from."""
        site, rows, donors = self.site, self._rows, inbox.models()
        names = (site.name, *donors)
        progress("Learning whom to borrow from", 0, 1)
        with serial_blas():
            sample, rng = site.sample(rows)
            job = TargetFit(
                sample, list(donors.values()), find_learner(site.learner), self._method, site.chance, site.policy
            )
            borrowed, local, gains = job.fit(rng)
            average, weights = summary.average_over(borrowed, sample.X)
            local_average, _ = summary.average_over(local, sample.X)
            progress("Learning whom to borrow from", 1, 1)
            own_evidence = summary.describe_evidence(site, sample, job.held_out(rng, progress))

        cautions = site.cautions(sample)
        if not donors:
            cautions.append("No donor could be used: this is the target's local model, and nothing was borrowed.")
        cautions += [f"A reply from no site of the study was ignored ({fault})." for fault in inbox.unattributed()]
        for caution in cautions:
            warnings.warn(caution, DataWarning, stacklevel=1)
        figures = {
            "format": summary.FORMAT,
            "target": site.name,
            "rows": len(sample),
            "treatment": site.study.treatment.model_dump(),
            "outcome": site.study.outcome.model_dump(),
            "borrowed": bool(donors),
            "average_effect": average,
            "local_average_effect": local_average,
            **own_evidence,
            "sites": summary.describe_sites(
                site.name, dict(zip(names, weights.tolist(), strict=True)), inbox.skipped()
            ),
            "importance": summary.describe_importance(site, sample.widths, gains),
            "rows_left_out": rows.left_out,
            "missing_values": rows.missing,
            "poor_overlap": poor_overlap(sample),
            "warnings": cautions,
            "learner": site.learner,
            "method": " ".join(str(self._method).split()),
            "seed": int(site.seed),
            "study": site.study.fingerprint,
            "version": version("tedma-flwr"),
        }
        model = EffectModel(site.study, names, borrowed)
        effect, low, high = effect_with_interval(model, self._table)  # this also warns of levels that are not listed
        effects = pd.DataFrame({"row": self._table.rows, "effect": effect, "low": low, "high": high})
        return Analysis(model, EffectModel(site.study, names[:1], local), figures, effects)

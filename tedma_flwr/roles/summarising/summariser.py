"""A run's two summaries: the exact one, and the one that may be forwarded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tedma_flwr.base.types import Ints, Progress
from tedma_flwr.disclosure.summary.arms_rules import forwardable_arms
from tedma_flwr.disclosure.summary.cohort import Cohort
from tedma_flwr.disclosure.summary.no_findings import without_findings
from tedma_flwr.disclosure.summary.redaction import Redaction
from tedma_flwr.disclosure.summary.rules import forwardable
from tedma_flwr.estimation.checks.best_arm import evaluate_among_arms
from tedma_flwr.estimation.checks.held_out import HeldOut, hold_out
from tedma_flwr.estimation.checks.own_rows import can_check, can_compare
from tedma_flwr.estimation.checks.rule_value import ArmRules
from tedma_flwr.results.summary import ArmsSummary, Summary
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising import among_arms
from tedma_flwr.roles.summarising.assembly import describe_run, summarise
from tedma_flwr.roles.summarising.cohorts import cohort_of, cohort_of_best_arm
from tedma_flwr.roles.summarising.decisions import Decisions, describe_small_tree
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.roles.summarising.sensitivity import without_each_donor
from tedma_flwr.roles.summarising.weights import sites_over_arms
from tedma_flwr.tables.encoding.rows import Rows


@dataclass(frozen=True)
class Summariser:
    """For a site with all its `rows`, and a run for each treated arm."""

    site: Site
    rows: Rows
    runs: Sequence[Run]
    progress: Progress

    @cached_property
    def exact(self) -> Summary | ArmsSummary:
        """With one treated arm, that comparison's summary."""
        if len(self.runs) == 1:
            return self._by_arm[0]
        rows, treatment = self.rows, self.site.study.treatment
        names = () if self.site.new_site else (treatment.control, *treatment.arms)
        evaluated = [self.runs[at] for at in self._with_outcomes]
        best, tree = (
            among_arms.describe_best_arm(evaluated, each) if each else None for each in self._arm_rules or (None, None)
        )
        return {
            **describe_run(self.site, self.runs),
            "rows": len(rows.X),
            "average_effect": {"arm": treatment.arms[0], **self._by_arm[0]["average_effect"]},
            "sites": sites_over_arms([each["sites"] for each in self._by_arm]),
            "rows_by_arm": {name: int(np.sum(rows.arm == number)) for number, name in enumerate(names)},
            "rows_left_out": rows.left_out,
            "lost_by_arm": rows.lost_by_arm,
            "missing_values": rows.missing,
            "arm_differences": among_arms.describe_differences(self.runs),
            "best_arm": best,
            "small_rule": {"tree": describe_small_tree(self.site, self.runs), "held_out": tree},
            "arms": dict(zip(treatment.arms, self._by_arm, strict=True)),
        }

    @cached_property
    def forwardable(self) -> dict[str, Any]:
        """Rounded and withheld as the target's policy asks."""
        if not all(cohort.allows_findings for cohort in self.cohorts):  # the arms borrow from each other
            return without_findings(Redaction(self.exact, self.cohorts[0]))
        if len(self.runs) == 1:
            return forwardable(self.exact, self.cohorts[0])
        whole, scored = self.cohorts[0], [self.cohorts[at] for at in self._with_outcomes]
        if self._arm_rules:
            whole = cohort_of_best_arm(scored, self._patients, *self._arm_rules)
        return forwardable_arms(self.exact, self.cohorts, whole)

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """The patients that each comparison's figures describe."""
        return [
            cohort_of(*each, self.runs)
            for each in zip(self.runs, self._held_out, self._decisions, self._by_arm, strict=True)
        ]

    @cached_property
    def _held_out(self) -> list[HeldOut | None]:
        return [
            hold_out(run.fit, run.site.effective_propensity, self.progress) if can_compare(run.fit.sample) else None
            for run in self.runs
        ]

    @cached_property
    def _by_arm(self) -> list[Summary]:
        parts = self.runs, self._held_out, self._decisions, without_each_donor(self.runs, self.progress)
        return [summarise(self.site, *each) for each in zip(*parts, strict=True)]

    @cached_property
    def _decisions(self) -> list[Decisions]:
        return [Decisions(*each) for each in zip(self.runs, self._held_out, strict=True)]

    @property
    def _with_outcomes(self) -> list[int]:
        return [at for at, run in enumerate(self.runs) if not run.is_blank]

    @cached_property
    def _patients(self) -> list[Ints]:
        return [among_arms.patient_numbers(self.rows, self.runs[at], at + 1) for at in self._with_outcomes]

    @cached_property
    def _arm_rules(self) -> tuple[ArmRules, ArmRules] | None:
        runs = [self.runs[at] for at in self._with_outcomes]
        if not runs or not all(can_check(run.fit.sample) for run in runs):
            return None
        return evaluate_among_arms(
            [run.fit for run in runs],
            self._patients,
            [run.donor_keys for run in runs],
            [run.site.effective_propensity for run in runs],
            self.site.benefit,
            self.site.policy.min_arm,
            among_arms.numbered(self.rows),
        )

"""The part of one comparison's summary that leads to a decision, and the rows behind its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.own_rows import can_check
from tedma_flwr.estimation.checks.ranking import Ranking, variance_factor
from tedma_flwr.estimation.checks.rule_value import ArmRules, Assigned
from tedma_flwr.estimation.decisions.guideline import ROWS_IN_A_REPEAT, effects_at, guideline_for
from tedma_flwr.estimation.decisions.small_tree import enough_rows
from tedma_flwr.results.decision_parts import DecisionsPart, RankedBenefit, RankingPoint, RuleNode, SmallRule
from tedma_flwr.results.treatment_rule import describe_node
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.among_arms import describe_best_arm
from tedma_flwr.roles.summarising.claims import widened
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.roles.summarising.subgroups import describe_subgrouping, members_of


def describe_small_tree(site: Site, runs: Sequence[Run]) -> RuleNode:
    """The best small tree for the target's patients. `site` has the whole study."""
    X = enough_rows(runs[0].stand_ins)
    by_arm = [effects_at(run.fit.borrowed.averaging, X) for run in runs]
    return describe_node(site.study, guideline_for(by_arm, X, runs[0].fit.sample.widths, site.benefit), X)


@dataclass(frozen=True)
class Decisions:
    """Without `held_out` estimates, or with too few rows, nothing is checked on the target's outcomes."""

    run: Run
    held_out: HeldOut | None

    @property
    def part(self) -> DecisionsPart:
        """Its keys of the summary."""
        run, rules = self.run, self._tree_rules
        effects = effects_at(run.fit.borrowed.averaging, self._rows)
        subgroups = [describe_subgrouping(run, each, effects) for each in run.site.groupings]
        small_rule = None
        if run.comparisons == 1:
            tree = describe_small_tree(run.site, [run])
            small_rule = SmallRule(tree=tree, held_out=describe_best_arm([run], rules) if rules else None)
        return {"subgroups": subgroups, "small_rule": small_rule, "ranking": self._describe_ranking()}

    @property
    def not_run(self) -> list[str]:
        """The checks that the target's rows cannot support."""
        return [] if self._checked else ["ranking", *["small_rule"] * (self.run.comparisons == 1)]

    @property
    def groups(self) -> dict[str, list[Bools]]:
        """Under a key of the summary, the rows behind each of its entries, in their order."""
        return {
            "subgroups": [rows for each in self.run.site.groupings for _, _, rows in members_of(self.run, each)],
            "ranking": self._ranking.tops if self._ranking else [],
            "small_rule": self._tree_rules.followers if self._tree_rules else [],
        }

    @cached_property
    def _checked(self) -> HeldOut | None:
        return self.held_out if self.held_out and can_check(self.run.fit.sample) else None

    @cached_property
    def _rows(self) -> Floats:
        return enough_rows(self.run.fit.sample.sampling.stand_ins(self.run.fit.sample.X), ROWS_IN_A_REPEAT)

    @cached_property
    def _by_fold(self) -> Floats:
        return np.array([effects_at(model, self._rows) for model in (self._checked.models if self._checked else ())])

    @cached_property
    def _ranking(self) -> Ranking | None:
        if self._checked is None:
            return None
        return Ranking(self.run.fit.sample, self._checked, self.run.site.benefit.sign, variance_factor(self._by_fold))

    def _describe_ranking(self) -> RankedBenefit | None:
        if (ranking := self._ranking) is None:
            return None
        return {
            "autoc": ranking.autoc,
            "qini": ranking.qini,
            "evident": widened(ranking.autoc, self.run.comparisons)["low"] > 0,
            "curve": [
                RankingPoint(share=ranking.sample.sampling.mean(top), **ranking.excess(top)) for top in ranking.tops
            ],
        }

    @cached_property
    def _tree_rules(self) -> ArmRules | None:
        """Each fold's patients follow the tree from a fit that never saw their outcomes."""
        site, sample, held_out = self.run.site, self.run.fit.sample, self._checked
        if held_out is None or self.run.comparisons > 1:
            return None
        chosen = np.zeros(len(sample), np.int64)
        for number, effects in enumerate(self._by_fold):
            tree = guideline_for([effects], self._rows, sample.widths, site.benefit)
            chosen[held_out.fold == number] = tree.choose(sample.X[held_out.fold == number])
        others = [site.benefit.choose(each[:, None]) for each in (held_out.borrowed, held_out.local)]
        return Assigned.in_two_arms(sample).evaluate(chosen, site.benefit, site.policy.min_arm, others)

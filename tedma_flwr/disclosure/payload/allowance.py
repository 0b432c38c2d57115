"""What a learner may put in its model: which terms and groups, and how much in all."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import round_cuts
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.disclosure.payload.leverage import rests_on_many
from tedma_flwr.disclosure.policy import Policy, most_parameters
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.basis import Basis
from tedma_flwr.portable.reference import Reference

MOST_CUTS = 31
CLEAR_TERM_COST = 2.0
"""For a term chosen on overwhelming evidence, or a leaf: one number for its value, and one for where it lies."""


@dataclass(frozen=True)
class Allowance:
    """The limits for one fit to some rows, X. `numbers` is the leak budget for all but the average effect."""

    X: Floats
    reference: Reference
    groups: GroupMinimums
    leaves: GroupMinimums
    numbers: float
    most_parameters: int
    leaves_the_site: bool = False

    @classmethod
    def under(cls, policy: Policy, rows: SiteRows, reference: Reference, numbers: float) -> Self:
        """For a model that leaves the site."""
        groups, leaves = rows.minimums(policy), rows.minimums(policy, leaves=True)
        return cls(
            rows.X,
            reference,
            groups,
            leaves,
            numbers,
            most_parameters(policy, rows.effective_size),
            leaves_the_site=True,
        )

    @classmethod
    def at_home(cls, rows: SiteRows, reference: Reference, leaf: int = 10) -> Self:
        """For a model that stays. Its groups, and each arm of a `leaf`, need only be large enough to be stable."""
        arms = np.array([rows.treated, ~rows.treated])
        groups, leaves = (GroupMinimums(arms, (least, least), rows.sampling) for least in (3, leaf))
        return cls(rows.X, reference, groups, leaves, math.inf, rows.effective_size // 3)

    def with_numbers(self, numbers: float) -> Self:
        """The same limits with another budget."""
        return replace(self, numbers=numbers)

    def searching(self, rows: slice) -> Self:
        """The same terms and cuts, for a search on some of the rows. A group is then judged by those alone."""
        some = replace(self, X=self.X[rows], groups=self.groups.take(rows), leaves=self.leaves.take(rows))
        vars(some).update(basis=self.basis, cuts=self.cuts)
        return some

    def most_terms(self, cost: float) -> int:
        """How many terms or leaves of that cost may stand beside the average effect."""
        return int(min(self.numbers / cost, self.most_parameters - 1))

    @property
    def picked_term_cost(self) -> float:
        """For a term picked as the best of many on weak evidence, which also tells that the others were worse."""
        return CLEAR_TERM_COST + math.log(max(len(self.reference.covariates), 1))

    @cached_property
    def basis(self) -> Basis:
        """The reference's terms whose groups are large enough."""
        basis = self.reference.basis
        basis = basis.take(self.groups.allows_ramps(basis.ramps, self.X, self.reference))
        return basis.take(rests_on_many(basis, self.X)) if self.leaves_the_site else basis

    @cached_property
    def cuts(self) -> list[Floats]:
        """For each column, the round values at which it may be cut."""
        return round_cuts(self.X, self.reference.widths, self.groups, MOST_CUTS)

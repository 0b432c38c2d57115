"""A site's rows, as far as the rules on what leaves need to know them."""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import Events, GroupMinimums, group_minimums
from tedma_flwr.disclosure.policy import Policy


@dataclass(frozen=True)
class SiteRows:
    """`widths` gives each covariate's columns in X. `outcome` is the `recorded` one with its extremes clipped.

    The kind of outcome says which rows are `events`, if any are.
    """

    X: Floats
    widths: tuple[int, ...]
    treated: Bools
    recorded: Floats
    outcome: Floats
    events: Events | None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def treatment_residual(self) -> Floats:
        """How much each row's outcome counts in an effect: its arm, less the chance of treatment."""
        return np.asarray(self.treated - self.treated.mean())

    def minimums(self, policy: Policy, leaves: bool = False) -> GroupMinimums:
        """What the policy asks of any group of these rows, or of a tree's `leaves`."""
        return group_minimums(policy, self.treated, self.events, leaves)

"""A site's rows, as far as the rules on what leaves need to know them."""

from dataclasses import dataclass, field

import numpy as np

from tedma_flwr.base.sampling import SIMPLE, Sampling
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
    sampling: Sampling = field(default=SIMPLE, kw_only=True)

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def effective_size(self) -> int:
        """The rows or, if their weights differ, as many as they are worth."""
        return round(self.sampling.size(np.ones(len(self), bool)))

    @property
    def effective_events(self) -> float | None:
        """The same for the events that the policy counts, if it counts any."""
        return None if self.events is None else self.events.size(self.sampling)

    @property
    def treatment_residual(self) -> Floats:
        """Each row's arm, less the chance of treatment, and whitened."""
        return self.sampling.whitened(self.sampling.centred(self.treated.astype(float)))

    @property
    def influence(self) -> Floats:
        """How much each row's outcome counts in an effect."""
        return self.sampling.whitened(self.treatment_residual)

    def arm_minimums(self, policy: Policy) -> GroupMinimums:
        """What the policy asks of the arms in any group of these rows."""
        return group_minimums(policy, self.treated, sampling=self.sampling)

    def minimums(self, policy: Policy, leaves: bool = False) -> GroupMinimums:
        """What the policy asks of any group of these rows, or of a tree's `leaves`."""
        return group_minimums(policy, self.treated, self.events, leaves, self.sampling)

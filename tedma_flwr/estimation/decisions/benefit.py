"""What an effect is worth, given which way is better and what a treatment must achieve to be worth giving."""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.types import Floats, Ints


@dataclass(frozen=True)
class Benefit:
    """A benefit is an effect times `sign`. The `least` that is worth having stands for a treatment's cost and harms."""

    sign: int
    least: float = 0.0

    def net(self, effects: Floats) -> Floats:
        """From rows by treated arms to rows by all arms, the control first: each one's benefit, less its cost."""
        return np.column_stack([np.zeros(len(effects)), self.sign * effects - self.least])

    def choose(self, effects: Floats) -> Ints:
        """Each row's best arm. It is 0, the control, unless another beats that by more than the least benefit."""
        return np.asarray(np.argmax(self.net(effects), axis=1))

    def cost(self, share_treated: float) -> float:
        """What treating that share of the patients costs, as a change in their mean outcome."""
        return -self.sign * self.least * share_treated

    def chance(self, effect: Floats, centre: Floats, draws: Floats) -> Floats:
        """Each row's chance of a benefit worth having, which so few draws can never put at 0 or 1.

        Where the estimate lies off the draws' `centre`, the interval spans both, and here each counts half.
        """
        both = (draws, draws + (effect - centre)[:, None])
        worth_having = sum(np.count_nonzero(self.sign * each > self.least, axis=1) for each in both) / 2
        return np.asarray((worth_having + 0.5) / (draws.shape[1] + 1))

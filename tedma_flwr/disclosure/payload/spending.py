"""What a site's released models have spent of its privacy budget, and whether one more may leave."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.policy import Policy

_SLACK = 1e-9  # so that three models at 0.1 fit a total of 0.3


@dataclass(frozen=True)
class Guarantee:
    """The differential privacy of one model."""

    epsilon: float
    delta: float

    @classmethod
    def under(cls, policy: Policy) -> Self | None:
        """That of a model made under the policy, if it asks for one."""
        return None if policy.epsilon is None else cls(policy.epsilon, policy.delta)


@dataclass(frozen=True)
class Spending:
    """The sums over the `private` models. They say nothing of the models `without_guarantee`.

    Adding up is a valid bound for any models on any of the site's rows, also when each was chosen in view of the last.
    """

    epsilon: float
    delta: float
    private: int
    without_guarantee: int

    @classmethod
    def on(cls, models: Collection[Guarantee | None]) -> Self:
        """What some distinct models have spent. Sending one again spends nothing."""
        private = [each for each in models if each]
        epsilon, delta = math.fsum(each.epsilon for each in private), math.fsum(each.delta for each in private)
        return cls(epsilon, delta, len(private), len(models) - len(private))

    def allows_another(self, policy: Policy) -> bool:
        """Whether one more model under the policy would stay within its total."""
        total = policy.total_epsilon
        return total is None or self.epsilon + (policy.epsilon or math.inf) <= total * (1 + _SLACK)


def spends_budget(refusal: Refusal) -> bool:
    """Whether it comes of a noisy count. Fresh noise at each request would give the count away, as it would a model."""
    return refusal.code == "too-few-by-noisy-count"


def same_demands(one: Policy, other: Policy) -> bool:
    """Whether two policies ask the same of a model. The total limits only how many may leave."""
    return one.model_copy(update={"total_epsilon": other.total_epsilon}) == other

"""What the patients' outcomes say of a rule that chose their arms without having seen those outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.inference.estimate import Estimate, with_sandwich, within
from tedma_flwr.estimation.sample import Sample


@dataclass(frozen=True)
class ArmRules:
    """For the numbered `patients`: their `arm` and the arm `chosen`, 0 for the control.

    `values` are the mean outcomes under that rule and then under each arm for all. `gains` are the rule's less each,
    net of the cost of treating.
    """

    patients: Ints
    arm: Ints
    chosen: Ints
    values: list[Estimate]
    gains: list[Estimate]
    sampling: Sampling

    @property
    def followers(self) -> list[Bools]:
        """The rows behind each of the `values`."""
        return [self.chosen == self.arm, *(self.arm == each for each in range(len(self.gains)))]


@dataclass(frozen=True)
class Assigned:
    """Patients with the `arm` that each had, of so many `arms`, and one over its chance as their `weight`."""

    patients: Ints
    arm: Ints
    weight: Floats
    outcome: Floats
    arms: int
    bounds: tuple[float, float]
    sampling: Sampling

    @classmethod
    def in_two_arms(cls, sample: Sample) -> Self:
        """The rows of one comparison."""
        arm, bounds = sample.treated.astype(np.int64), sample.kind.outcome_bounds
        return cls(np.arange(len(sample)), arm, sample.inverse_propensity, sample.outcome, 2, bounds, sample.sampling)

    def evaluate(self, chosen: Ints, benefit: Benefit, least_rows: int, others: Sequence[Ints] = ()) -> ArmRules:
        """A rule's value is the weighted mean outcome of the rows whose arm follows it.

        A rule that differs in under `least_rows` from one arm for all, or from one of the `others`, is evaluated as
        that one: the difference would give away those rows' outcomes.
        """
        uniform = [np.full(len(chosen), each) for each in range(self.arms)]
        for near in (*others, *uniform):
            chosen = near if np.sum(near != chosen) < least_rows else chosen
        (value, influence), *by_arm = map(self._mean_under, (chosen, *uniform))
        gains = [
            with_sandwich(
                value - other + benefit.cost(self.sampling.mean(chosen > 0) - (arm > 0)),
                influence - its_influence,
                self.sampling,
            )
            for arm, (other, its_influence) in enumerate(by_arm)
        ]
        values = [
            within(with_sandwich(mean, each, self.sampling), *self.bounds)
            for mean, each in ((value, influence), *by_arm)
        ]
        return ArmRules(self.patients, self.arm, chosen, values, gains, self.sampling)

    def _mean_under(self, chosen: Ints) -> tuple[float, Floats]:
        """The mean, and each row's part in its error."""
        weight = self.sampling.weighted(self.weight * (chosen == self.arm))
        share = weight / max(weight.sum(), 1e-100)
        return float(share @ self.outcome), share * (self.outcome - share @ self.outcome)

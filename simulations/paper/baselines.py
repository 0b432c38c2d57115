"""The paper's baselines, for any family of local models."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from simulations.scenarios import Array


@dataclass(frozen=True)
class LocalFits:
    """The sites' predictions on the target's estimation half (`grid`) and on the test rows.

    The target's model, in the first column, is fitted to its training half. `second` is a model of the estimation
    half, on that half, and `whole` a model of all the target's rows, on the test rows.
    """

    grid: Array
    test: Array
    second: Array
    whole: Array

    def baselines(self, truth: Array, intercept: bool) -> dict[str, Array]:
        """Each baseline on the test rows. The oracles see `truth`, the target's effect on the estimation half."""
        estimates = {"LOC": self.test[:, 0], "LOC-all": self.whole, "MA": self.test.mean(axis=1)}
        for suffix, goal in (("", self.second), ("-oracle", truth)):
            estimates[f"EWMA{suffix}"] = self.test @ softmax(-((self.grid - goal[:, None]) ** 2).sum(axis=0))
            grid, test = (np.column_stack([part, np.full(len(part), intercept)]) for part in (self.grid, self.test))
            estimates[f"STACK{suffix}"] = test @ np.linalg.lstsq(grid, goal)[0]
        return estimates

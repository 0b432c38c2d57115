"""The paper's simulated networks, and its studies as lists of settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np
import pandas as pd
from scipy.special import expit

from simulations.scenarios import SITES, TEST_ROWS, Array, Network

GROUPINGS, STRENGTHS = ("discrete", "continuous"), (0.0, 0.6, 1.0, 2.0)


@dataclass(frozen=True)
class Setting:
    """One cell of a table. `c` is the strength of the differences between sites."""

    grouping: str = "discrete"  # or "continuous", or "nonlinear"
    c: float = 0.0
    rows: int = 500
    donor_rows: tuple[int, ...] = ()  # taken in turn; by default, as many as the target's
    covariates: int = 5
    propensity: str = "known"  # or, for confounded treatment, a logistic regression on "x1" or on "all"
    learner: str = "causal-tree"
    weighting: bool = False  # also run the forest weighted by site size

    def draw(self, seed: int) -> tuple[Network, Array]:
        """The network, and each site's shift (see `true_effects`)."""
        rng = np.random.default_rng(seed)
        uniform = rng.uniform(size=SITES)
        shifts = {"discrete": self.c * (np.arange(SITES) % 2), "continuous": self.c * uniform}
        shift = np.asarray(shifts.get(self.grouping, (3 * uniform) ** self.c), dtype=np.float64)
        names, frames = [f"x{number + 1}" for number in range(self.covariates)], []
        for site, rows in enumerate([self.rows, *islice(cycle(self.donor_rows or [self.rows]), SITES - 1)]):
            X = rng.normal(size=(rows, self.covariates))
            chance = np.full(rows, 0.5) if self.propensity == "known" else expit(0.6 * X[:, 0])
            treated = rng.binomial(1, chance)
            mean = X[:, 0] / 2 + X[:, 1:4].sum(axis=1) + (X[:, 0] - 3) * shift[site]
            outcome = mean + (treated - chance) * true_effects(X, shift)[:, site] + rng.normal(size=rows)
            frames.append(pd.DataFrame(X, columns=names).assign(site=f"s{site:02}", z=treated, y=outcome))
        test = rng.normal(size=(TEST_ROWS, self.covariates))
        average = float(true_effects(frames[0][names].to_numpy(), shift)[:, 0].mean())
        frame, known = pd.concat(frames, ignore_index=True), 0.5 if self.propensity == "known" else None
        return Network(frame, pd.DataFrame(test, columns=names), true_effects(test, shift)[:, 0], known, average), shift


def true_effects(X: Array, shift: Array) -> Array:
    """Rows by sites."""
    return np.maximum(X[:, :1], 0) + (X[:, :1] - 3) * shift


STUDIES = {
    "main": Setting(),
    "n-100": Setting(rows=100),
    "n-1000": Setting(rows=1000),
    "confounded-x1": Setting(propensity="x1"),
    "confounded-all": Setting(propensity="all"),
    "20-covariates": Setting(covariates=20),
    "50-covariates": Setting(covariates=50),
    "small-donors": Setting(donor_rows=(200,)),
    "causal-forest": Setting(learner="causal-forest"),
    "weighting": Setting(donor_rows=(100, 100, 300, 300, 1500, 1500), weighting=True),
    "nonlinear": Setting(grouping="nonlinear"),
}
TABLE_1 = ("n-100", "main", "n-1000")


def cells(study: str, strengths: Sequence[float] = STRENGTHS) -> list[tuple[str, float]]:
    """The study's groupings and values of c. With c = 0 the two groupings are the same network, so it stands once."""
    if study == "nonlinear":
        return [("nonlinear", float(c)) for c in (1, 2, 3, 4)]
    return [(grouping, c) for grouping in GROUPINGS for c in strengths if c or grouping == "discrete"]


def setting_of(study: str, grouping: str, c: float) -> Setting:
    """The setting of one cell."""
    return replace(STUDIES[study], grouping=grouping, c=c)

"""Simulated networks that the paper's study does not cover. The true effect at the target is known in each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from tedma_flwr import EffectModel, simulate
from tedma_flwr.flower import AveragingResult

Array = NDArray[np.float64]
Surface = Callable[[Array, int], Array]

SITES, ROWS, TEST_ROWS = 20, 500, 2000
TARGET = "s00"
LEVELS = np.array(list("abcdef"))


@dataclass(frozen=True)
class Network:
    """All sites' rows (columns `site`, `z`, `y` and the covariates), and test rows with the target's true effect."""

    frame: pd.DataFrame
    test: pd.DataFrame
    test_effect: Array
    propensity: float | None
    average_effect: float  # over the target's own rows
    outcome: str = "number"  # or "yes-no" or "cost". Peers are told; the package must find out.
    design: Mapping[str, Any] = field(default_factory=dict)  # further arguments of `simulate`, such as a horizon

    def simulate(self, **options: Any) -> AveragingResult:
        """The package's result on this network."""
        options = {"treatment": "z", "outcome": "y", "propensity": self.propensity, **self.design, **options}
        return simulate(self.frame, site="site", target=TARGET, covariates=list(self.test.columns), **options)

    def error(self, estimate: Array) -> float:
        """The mean squared error of an estimate for the test rows."""
        return float(np.mean((estimate - self.test_effect) ** 2))

    def score(self, model: EffectModel) -> dict[str, float]:
        """The model's error on the test rows, and the coverage and mean width of its 95% intervals there."""
        arms = model.study.treatment.arms  # with several, `test_effect` has one arm's rows after another's
        low, high = np.hstack([model.effect_interval(self.test, T1=arm) for arm in arms])
        return {
            "error": self.error(np.hstack([model.effect(self.test, T1=arm) for arm in arms])),
            "coverage": float(np.mean((low <= self.test_effect) & (self.test_effect <= high))),
            "width": float(np.mean(high - low)),
        }


def _baseline(X: Array, site: int) -> Array:
    return X[:, 0] + 0.5 * X[:, 1] ** 2 - X[:, 2] + 0.1 * site


def _two_groups(X: Array, site: int) -> Array:
    return 0.5 + np.tanh(X[:, 0]) + (site % 3 == 1) * (0.7 * X[:, 1] - 1)


@dataclass(frozen=True)
class Scenario:
    """How the rows of each site come about. Site 0 is the target."""

    effect: Surface = _two_groups
    baseline: Surface = _baseline
    sizes: tuple[int, ...] = (ROWS,) * SITES
    covariates: int = 5
    propensity: Surface | None = None  # None for a coin
    case_mix: Surface = lambda X, site: X
    noise: str = "normal"  # or "heavy", "costs" (mostly zero) or "events" (yes/no)
    categories: tuple[int, ...] = ()
    missing: float = 0.0

    def draw(self, seed: int) -> Network:
        """The network of that seed."""
        rng = np.random.default_rng(seed)
        frames, effects = [], []
        for site, rows in enumerate(self.sizes):
            X = self._covariates(rows, site, rng)
            propensity = np.full(rows, 0.5) if self.propensity is None else self.propensity(X, site)
            treated = rng.binomial(1, propensity)
            effects.append(self.effect(X, site))
            mean = self.baseline(X, site) + (treated - 0.5) * effects[-1]
            if self.noise == "events":
                outcome = rng.binomial(1, mean).astype(float)
            elif self.noise == "costs":
                outcome = mean * (rng.random(rows) < 0.2) * rng.lognormal(-0.5, 1, rows) / 0.2
            else:
                outcome = mean + (rng.standard_t(2.5, rows) if self.noise == "heavy" else rng.normal(size=rows))
            frames.append(self._recorded(X, rng).assign(site=f"s{site:02}", z=treated, y=outcome))
        X = self._covariates(TEST_ROWS, 0, rng)
        frame, known = pd.concat(frames, ignore_index=True), 0.5 if self.propensity is None else None
        kind = {"events": "yes-no", "costs": "cost"}.get(self.noise, "number")
        return Network(frame, self._recorded(X, rng), self.effect(X, 0), known, float(effects[0].mean()), kind)

    def _covariates(self, rows: int, site: int, rng: np.random.Generator) -> Array:
        X = self.case_mix(rng.normal(size=(rows, self.covariates)), site)
        for column in self.categories:
            X[:, column] = rng.choice(len(LEVELS), rows, p=[0.3, 0.25, 0.2, 0.15, 0.07, 0.03])
        return X

    def _recorded(self, X: Array, rng: np.random.Generator) -> pd.DataFrame:
        frame = pd.DataFrame(X, columns=[f"x{number + 1}" for number in range(self.covariates)])
        for column in self.categories:
            frame[f"x{column + 1}"] = LEVELS[X[:, column].astype(int)]
        return frame.mask(rng.random(X.shape) < self.missing)


def _shifted(X: Array, site: int) -> Array:
    """Donors see narrower, displaced ranges of the first covariate, and none sees the target's highest values."""
    if site:
        X[:, 0] = 0.5 * X[:, 0] + np.linspace(-2, 0.5, SITES)[site]
        X[:, 1] += site % 3 - 1
    return X


def _risk(X: Array, site: int) -> Array:
    return np.asarray(0.12 * expit(X[:, 1] + 0.5 * X[:, 2]))


SCENARIOS = {
    "interactions": Scenario(
        effect=lambda X, site: X[:, 0] * X[:, 1] + 0.5 * X[:, 2] - (site % 3 == 1),
        baseline=lambda X, site: X[:, 0] + X[:, 2] * X[:, 3],
    ),
    "steps": Scenario(effect=lambda X, site: 2.0 * ((X[:, 0] > 0.3) & (X[:, 1] < 0.5)) - (site % 2) * (X[:, 2] > 0)),
    "confounded": Scenario(propensity=lambda X, site: expit(0.8 * X[:, 0] - 0.5 * X[:, 2] + 0.3 * (site % 3 - 1))),
    "case-mix": Scenario(
        effect=lambda X, site: 0.8 * X[:, 0] + 0.4 * np.abs(X[:, 1]) - (site % 3 == 1), case_mix=_shifted
    ),
    "unequal-sizes": Scenario(sizes=(200, 60, 4000, 50, 80, 45, 100, 2000, 60, 70, 50, 150, 45, 60, 300, 50)),
    "categories": Scenario(
        effect=lambda X, site: (
            np.array([0, 1, -0.5, 0.5, 1.5, 0])[X[:, 3].astype(int)]
            + 0.5 * X[:, 0] * (X[:, 4] == 0)
            - (site % 2) * (X[:, 4] == 1)
        ),
        categories=(3, 4),
    ),
    "missing-values": Scenario(missing=0.2),
    "50-covariates": Scenario(covariates=50),
    "heavy-tails": Scenario(noise="heavy"),
    "skewed-costs": Scenario(
        effect=lambda X, site: expit(2 * X[:, 0]), baseline=lambda X, site: 0.6 + expit(X[:, 1]), noise="costs"
    ),
    "rare-events": Scenario(
        effect=lambda X, site: (-0.9 if site % 4 != 1 else 0.3) * _risk(X, site) * expit(2 * X[:, 0]),
        baseline=_risk,
        noise="events",
    ),
    "opposite-shapes": Scenario(
        effect=lambda X, site: 0.5 + (1 - 2 * (site % 2)) * (np.sin(1.5 * X[:, 0]) + 0.5 * X[:, 1])
    ),
    "lone-target": Scenario(effect=lambda X, site: 0.5 + (0.6 * X[:, 1] - 0.5 if site == 0 else np.tanh(X[:, 0]))),
    "one-donor": Scenario(sizes=(ROWS, ROWS), effect=lambda X, site: np.tanh(X[:, 0]) + 0.2 * site),
    "no-effect": Scenario(effect=lambda X, site: np.zeros(len(X))),
}

"""Simulated networks that look like real multi-centre studies: uneven sites, weak effects, events and follow-up.

`trial("odds-ratio", seed=3)` gives one table with a site column, and new patients of the target, `s00`, with
their true effects. `clinical_results.csv` has the peers' errors on exactly these rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

Array = NDArray[np.float64]
Surface = Callable[[pd.DataFrame], ArrayLike]

TARGET, TEST_ROWS, HORIZON = "s00", 2000, 2.0
COVARIATES = ["age", "female", "pressure", "severity", "diabetes", "smoker", "bmi", "creatinine"]


def standard(patients: pd.DataFrame) -> pd.DataFrame:
    """The covariates with about zero mean and, the yes/no ones aside, unit spread."""
    p = patients
    return pd.DataFrame({
        "age": (p.age - 65) / 11, "female": p.female - 0.45, "pressure": (p.pressure - 140) / 22,
        "severity": (p.severity - 8) / 4.5, "diabetes": p.diabetes - 0.25, "smoker": p.smoker - 0.3,
        "bmi": (p.bmi - 27) / 4.5, "creatinine": np.log(p.creatinine / 90) / 0.3,
    })  # fmt: skip


def prognosis(s: pd.DataFrame) -> Array:
    """How the standardised covariates move a control patient's outcome, on its link."""
    return np.asarray(
        0.5 * s.age + 0.5 * s.severity + 0.3 * s.diabetes + 0.25 * np.maximum(s.creatinine, 0) + 0.08 * s.pressure**2
    )


@dataclass(frozen=True)
class Scenario:
    """`effect` is on the outcome's own link: a difference, or a log ratio of odds, means or hazards."""

    outcome: str  # number, yes-no, cost or time
    sites: int
    median_rows: int
    target_rows: int
    effect: Surface
    level: float = 0.0
    between: float = 0.05  # spread of the sites' effects
    size_spread: float = 0.5
    target_risk: float = 0.0
    other_kind: Surface | None = None  # the effect at every third site, which the target is not among
    target_effect: Surface | None = None
    arms: dict[str, float] = field(default_factory=lambda: {"drug": 1.0})  # each arm's multiple of the effect
    confounded: bool = False
    follow_up: str = "plain"  # plain, dropout (the frail and the treated leave early) or short (at half of the sites)
    early_harm: float = 0.0  # added to the log hazard ratio in the first quarter year
    prognosis: Surface = prognosis
    risk_difference: bool = False  # the effect on a yes/no outcome is a difference in risk, and not in log odds
    zero_share: float = 0.0  # of costs; the others grow to keep the mean


SCENARIOS = {
    "weak": Scenario("number", 30, 300, 300, lambda s: 0.25 + 0.12 * s.severity + 0.08 * np.maximum(s.age, 0)),
    "small-sites": Scenario(
        "number",
        150,
        18,
        80,
        lambda s: 0.3 + 0.25 * np.tanh(s.severity) - 0.2 * s.female,
        between=0.08,
        size_spread=0.8,
    ),
    "odds-ratio": Scenario("yes-no", 16, 1500, 800, lambda s: -0.4 + 0 * s.age, level=-2.7, target_risk=0.7),
    "few-events": Scenario("yes-no", 60, 120, 200, lambda s: -0.5 + 0.25 * s.age, level=-2.6, size_spread=0.8),
    "two-kinds": Scenario(
        "yes-no", 24, 700, 700, lambda s: -0.6 - 0.3 * s.severity, level=-1.0, other_kind=lambda s: 0.3 + 0 * s.age
    ),
    "costs": Scenario("cost", 20, 400, 400, lambda s: -0.25 - 0.1 * s.diabetes, level=8.0, between=0.03),
    "registry": Scenario(
        "yes-no", 20, 1000, 600, lambda s: -0.4 - 0.25 * np.tanh(s.creatinine), level=-1.6, confounded=True
    ),
    "drift": Scenario("number", 20, 400, 300, lambda s: 0.3 + 0 * s.age, target_effect=lambda s: 0 * s.age),
    "three-arms": Scenario(
        "number", 24, 300, 300, lambda s: 0.4 + 0.25 * np.tanh(s.pressure), arms={"low": 0.5, "high": 1.0}
    ),
    "survival": Scenario("time", 20, 400, 400, lambda s: -0.35 + 0.2 * s.age, level=-1.8),
    "survival-dropout": Scenario(
        "time", 20, 400, 400, lambda s: -0.35 - 0.25 * np.tanh(s.severity), level=-1.6, follow_up="dropout"
    ),
    "survival-crossing": Scenario(
        "time", 21, 500, 500, lambda s: -0.9 + 0.3 * s.age, level=-1.5, early_harm=1.6, other_kind=lambda s: 0 * s.age
    ),
    "survival-short": Scenario("time", 20, 400, 300, lambda s: -0.4 - 0.3 * s.diabetes, level=-1.7, follow_up="short"),
}


def added_risk(risk: Array, more: float) -> Array:
    """The log odds ratio that adds about the same risk for every patient."""
    return np.asarray(logit((risk + more).clip(max=0.99)) - logit(risk))


# Sites whose effects spread as those of real experiments do, a few whole trials, and effects that are not additive.
SCENARIOS |= {
    "spread": Scenario("number", 20, 200, 150, lambda s: 0.4 + 0.1 * s.severity, between=0.25),
    "spread-odds": Scenario("yes-no", 25, 400, 300, lambda s: -0.4 + 0 * s.age, level=-1.0, between=0.35),
    "few-trials": Scenario("number", 4, 1200, 250, lambda s: 0.3 + 0.15 * np.tanh(s.age), between=0.15),
    "interaction": Scenario(
        "number", 25, 400, 300, lambda s: 0.1 + 0.5 * (s.age > 0.3) * (s.severity > 0) + 0.2 * s.bmi * s.female
    ),
    "risk-difference": Scenario(
        "yes-no", 20, 900, 600, lambda s: added_risk(expit(prognosis(s) - 1.8), 0.07), level=-1.8
    ),
}


@dataclass(frozen=True)
class Trial:
    """`rows` has site, arm, the covariates, and `outcome`, or `time` and `event`. The control arm is "control".

    `effects` has a column for each other arm, and a row for each of `patients`. For a time it is the difference in
    the risk of the event by HORIZON, and `gained` is that in the mean time free of it, up to HORIZON.
    `average_effects` has, for each other arm, the mean effect of the target's own rows.
    """

    rows: pd.DataFrame
    patients: pd.DataFrame
    effects: pd.DataFrame
    gained: pd.DataFrame | None
    randomised: bool
    average_effects: dict[str, float]


def trial(scenario: str | Scenario, seed: int) -> Trial:
    """The scenario's rows for that seed. The order of the random draws is fixed: the peers ran on them."""
    s = SCENARIOS[scenario] if isinstance(scenario, str) else scenario
    rng = np.random.default_rng(seed)
    sizes = np.maximum(4, s.median_rows * np.exp(s.size_spread * rng.normal(size=s.sites))).astype(int)
    mixes, levels = 0.3 * rng.normal(size=(s.sites, 2)), s.level + 0.25 * rng.normal(size=s.sites)
    shifts = s.between * rng.normal(size=s.sites)
    sizes[0], levels[0] = s.target_rows, levels[0] + s.target_risk

    def links(patients: pd.DataFrame, k: int) -> tuple[Array, Array]:
        z = standard(patients)
        base = levels[k] + np.asarray(s.prognosis(z))
        if k == 0 and s.target_effect:
            return base, np.asarray(s.target_effect(z))
        effect = s.other_kind if s.other_kind and k % 3 == 1 else s.effect
        return base, np.asarray(effect(z)) + shifts[k]

    tables = []
    for k, size in enumerate(sizes):
        patients = _patients(size, mixes[k], rng)
        arm = _arms(s, patients, k, rng)
        base, effect = links(patients, k)
        dose = np.array([s.arms.get(a, 0.0) for a in arm])
        tables.append(patients.assign(site=f"s{k:02}", arm=arm, **_outcomes(s, base, dose, effect, k, rng)))
    patients = _patients(TEST_ROWS, mixes[0], rng)
    base, effect = links(patients, 0)
    effects = pd.DataFrame({a: _mean(s, base, d, effect) - _mean(s, base, 0, effect) for a, d in s.arms.items()})
    gained = None
    if s.outcome == "time":
        gained = pd.DataFrame({a: _free(s, base, d, effect) - _free(s, base, 0, effect) for a, d in s.arms.items()})
    base, effect = links(tables[0], 0)
    averages = {a: float(np.mean(_mean(s, base, d, effect) - _mean(s, base, 0, effect))) for a, d in s.arms.items()}
    return Trial(pd.concat(tables, ignore_index=True), patients, effects, gained, not s.confounded, averages)


def _patients(size: int, mix: Array, rng: np.random.Generator) -> pd.DataFrame:
    age, ill, noise = rng.normal(size=size) + mix[0], rng.normal(size=size) + mix[1], rng.normal(size=(3, size))
    return pd.DataFrame(
        {
            "age": np.round(65 + 11 * age),
            "female": rng.binomial(1, expit(-0.2 + 0.3 * age)),
            "pressure": np.round(140 + 22 * (0.3 * age + 0.95 * noise[0])),
            "severity": rng.poisson(7.4 * np.exp(0.4 * ill)),
            "diabetes": rng.binomial(1, expit(-1.2 + 0.6 * noise[1])),
            "smoker": rng.binomial(1, expit(-0.9 - 0.5 * age)),
            "bmi": np.round(27 + 4.5 * noise[1], 1),
            "creatinine": np.round(90 * np.exp(0.3 * (0.3 * age + 0.3 * ill + 0.9 * noise[2]))),
        }
    )


def _arms(s: Scenario, patients: pd.DataFrame, k: int, rng: np.random.Generator) -> NDArray[np.str_]:
    names = ["control", *s.arms]
    if s.confounded:
        z = standard(patients)
        propensity = expit(
            -0.4 + 0.4 * rng.normal() + 0.5 * z.severity - 0.4 * z.age + 0.25 * (z.pressure**2 - 1).clip(upper=4)
        )
        return np.asarray(np.array(names)[rng.binomial(1, propensity)])
    if len(names) > 2 and k % 4 == 3:  # this site never opened the first of the other arms
        names.pop(1)
    return rng.permutation(np.resize(rng.permutation(names), len(patients)))


def _outcomes(
    s: Scenario, base: Array, dose: Array, effect: Array, k: int, rng: np.random.Generator
) -> dict[str, NDArray[Any]]:
    mean, size = _mean(s, base, dose, effect), len(base)
    if s.outcome == "number":
        return {"outcome": np.round(mean + rng.normal(size=size), 3)}
    if s.outcome == "yes-no":
        return {"outcome": rng.binomial(1, mean)}
    if s.outcome == "cost":
        if s.zero_share:
            mean = mean * (rng.random(size) >= s.zero_share) / (1 - s.zero_share)
        return {"outcome": np.round(mean * np.exp(0.8 * rng.normal(size=size) - 0.32))}
    early, late = _hazards(s, base, dose, effect)
    draw = rng.exponential(size=size)
    time = np.where(draw < early / 4, draw / early, 0.25 + (draw - early / 4) / late)
    leaving = 0.25 * np.exp(1.2 * (base - s.level) + 0.7 * dose - 0.5) if s.follow_up == "dropout" else 0.05
    closing = rng.uniform(0.6, 1.5, size) if s.follow_up == "short" and k % 2 else rng.uniform(1.5, 4.0, size)
    end = np.minimum(rng.exponential(size=size) / leaving, closing)
    return {"time": np.maximum(np.round(np.minimum(time, end), 3), 0.001), "event": (time <= end).astype(int)}


def _hazards(s: Scenario, base: Array, dose: Array | float, effect: Array) -> tuple[Array, Array]:
    """In the first quarter year, and after it."""
    return 1.5 * np.exp(base + dose * (effect + s.early_harm)), np.exp(base + dose * effect)


def _mean(s: Scenario, base: Array, dose: Array | float, effect: Array) -> Array:
    if s.outcome == "time":
        early, late = _hazards(s, base, dose, effect)
        return 1 - np.exp(-early / 4 - late * (HORIZON - 0.25))
    if s.outcome == "cost":
        return np.exp(s.level + 0.5 * (base - s.level) + dose * effect)
    if s.risk_difference:  # control risks stay between 0.1 and 0.9, which leaves room for a difference of 0.1
        return np.asarray(np.clip(0.1 + 0.8 * expit(base) + dose * effect, 0, 1))
    return expit(base + dose * effect) if s.outcome == "yes-no" else base + dose * effect


def _free(s: Scenario, base: Array, dose: float, effect: Array) -> Array:
    early, late = _hazards(s, base, dose, effect)
    return np.asarray(-np.expm1(-early / 4) / early - np.exp(-early / 4) * np.expm1(-late * (HORIZON - 0.25)) / late)

"""Observational networks in which the treatment does nothing, and who gets it depends awkwardly on who is ill.

Every confounder is among the recorded covariates, as recorded, so a claimed effect is the method's fault. The seed
also draws the design: cut-offs, shares, directions, strengths, the sites' sizes and the kind of outcome.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from simulations.scenarios import Array, Network

SITES, TEST_ROWS = 4, 200
_CERTAIN = 30.0  # in log odds: these patients could not have had the other arm


@dataclass(frozen=True)
class _Confounder:
    """A feature of the patients, and how far one unit of it moves the log odds of treatment and the outcome."""

    feature: Array
    on_treatment: float
    on_outcome: float


def _sign(rng: np.random.Generator) -> float:
    return float(rng.choice([-1, 1]))


def _group(members: "pd.Series[bool]", rng: np.random.Generator) -> _Confounder:
    """In half of the networks the group has only one arm."""
    strength = _CERTAIN if rng.random() < 0.5 else rng.uniform(1.5, 3)
    return _Confounder(np.asarray(members, float), _sign(rng) * strength, _sign(rng) * rng.uniform(1.5, 4))


def _gradient(values: "pd.Series[float]", rng: np.random.Generator) -> _Confounder:
    standardised = np.asarray((values - values.mean()) / values.std(), float)
    return _Confounder(standardised, _sign(rng) * rng.uniform(0.5, 1.2), _sign(rng) * rng.uniform(0.7, 1.5))


def _linear(patients: pd.DataFrame, rng: np.random.Generator) -> _Confounder:
    return _gradient(patients.pressure, rng)


def _threshold(patients: pd.DataFrame, rng: np.random.Generator) -> _Confounder:
    values = _sign(rng) * patients[rng.choice(["age", "pressure"])]
    return _group(values > values.quantile(rng.uniform(0.7, 0.95)), rng)


def _rare_level(patients: pd.DataFrame, rng: np.random.Generator) -> _Confounder:
    return _group(patients.stage == rng.choice(["III", "IV"]), rng)


def _interaction(patients: pd.DataFrame, rng: np.random.Generator) -> _Confounder:
    if rng.random() < 0.5:
        return _gradient((patients.age - 65) * (patients.pressure - 140), rng)
    return _group((patients.diabetes == 1) & (patients.age > rng.uniform(58, 70)), rng)


def _missingness(patients: pd.DataFrame, rng: np.random.Generator) -> _Confounder:
    """Blanks some values in place. That a value is missing confounds; what it was does not."""
    missing = pd.Series(rng.random(len(patients)) < rng.uniform(0.04, 0.3))
    column = rng.choice(["bmi", "smoking"])
    patients[column] = patients[column].mask(missing)
    return _group(missing, rng)


def _skew(patients: pd.DataFrame, rng: np.random.Generator) -> _Confounder:
    """Gives the marker a long tail, in place. It acts as it is, or through its root or its logarithm.

    Only this kind has the tail: a warning of wild values in every network would make every claim look warned of.
    """
    patients["marker"] = np.round(rng.lognormal(3, rng.uniform(0.8, 1.5), len(patients)) + 0.01, 2)
    forms: list[Callable[[Array], Array]] = [np.asarray, np.sqrt, np.log]
    return _gradient(pd.Series(forms[rng.integers(len(forms))](patients.marker.to_numpy())), rng)


_AWKWARD = {
    "threshold": _threshold,
    "rare-level": _rare_level,
    "interaction": _interaction,
    "missingness": _missingness,
    "skew": _skew,
}
KINDS = ("linear", *_AWKWARD, "mixed")
"""`linear` is the easy case, for comparison. `mixed` has two or three of the awkward kinds at once."""


def draw(kind: str, seed: int) -> Network:
    """The network of that kind and seed. Different kinds share no random draws."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    site = np.repeat(np.arange(SITES), rng.integers(300, 900, SITES))
    patients = _patients(site, rng)
    names = rng.choice(list(_AWKWARD), rng.integers(2, 4), replace=False) if kind == "mixed" else [kind]
    confounders = [{"linear": _linear, **_AWKWARD}[name](patients, rng) for name in names]

    age = (patients.age.to_numpy() - 65) / 11
    log_odds = 0.3 * rng.normal(size=SITES)[site] + 0.3 * age + sum(c.on_treatment * c.feature for c in confounders)
    prognosis = 0.3 * rng.normal(size=SITES)[site] + 0.5 * age + sum(c.on_outcome * c.feature for c in confounders)
    outcome = "yes-no" if rng.random() < 1 / 3 else "number"
    frame = patients.assign(
        site=[f"s{number:02}" for number in site],
        z=rng.binomial(1, expit(log_odds)),
        y=rng.binomial(1, expit(prognosis - 1)) if outcome == "yes-no" else prognosis + rng.normal(size=len(site)),
    )
    return Network(frame, patients[:TEST_ROWS], np.zeros(TEST_ROWS), None, 0.0, outcome)


def _patients(site: NDArray[np.int64], rng: np.random.Generator) -> pd.DataFrame:
    rows, stage_3, stage_4 = len(site), rng.uniform(0.04, 0.12), rng.uniform(0.01, 0.05)
    return pd.DataFrame(
        {
            "age": np.round(rng.normal(65, 2, SITES)[site] + rng.normal(0, 11, rows)),
            "pressure": np.round(rng.normal(140, 22, rows)),
            "bmi": np.round(rng.normal(27, 4.5, rows), 1),
            "marker": np.round(rng.lognormal(3, 0.25, rows), 2),
            "diabetes": rng.binomial(1, 0.3, rows),
            "smoking": rng.choice(["never", "former", "current"], rows, p=[0.5, 0.3, 0.2]),
            "stage": rng.choice(["I", "II", "III", "IV"], rows, p=[0.5, 0.5 - stage_3 - stage_4, stage_3, stage_4]),
        }
    )

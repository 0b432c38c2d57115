"""A simulated trial in 20 hospitals, in which every patient's true effect is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.types import Floats
from tedma_flwr.results.effect_model import EffectModel

TARGET = "Ashford"
_HOSPITALS = (
    *(TARGET, "Bayview", "Cedar", "Dunmore", "Eastgate", "Fairhill", "Glenwood", "Harbour", "Ironbridge", "Juniper"),
    *("Kingsley", "Lakeside", "Millbrook", "Northfield", "Oakdale", "Pinecrest", "Queensway", "Riverside"),
    *("Stonebridge", "Thornton"),
)


@dataclass(frozen=True)
class DemoNetwork:
    """The trial's rows, and new patients of the target with their true effects."""

    frame: pd.DataFrame
    new_patients: pd.DataFrame
    true_effect: Floats

    @property
    def arguments(self) -> dict[str, Any]:
        """What `simulate` needs beside the frame."""
        covariates = list(self.new_patients.columns)
        columns = {"site": "hospital", "treatment": "new_drug", "outcome": "bp_fall_mmhg", "covariates": covariates}
        return {**columns, "target": TARGET, "propensity": 0.5}

    def error_of(self, model: EffectModel) -> float:
        """The model's root mean squared error on the new patients."""
        return float(np.sqrt(np.mean((model.effect(self.new_patients) - self.true_effect) ** 2)))


def demo_network(seed: int = 0) -> DemoNetwork:
    """A drug for blood pressure. It does most where pressure is high and little in diabetes.

    Every third hospital gives a low dose, which does less, and nothing for old patients. Thornton is too small.

    >>> demo_network().frame.hospital.nunique()
    20
    """
    rng = np.random.default_rng(seed)
    frames = []
    for number, name in enumerate(_HOSPITALS):
        size = {TARGET: 300, "Thornton": 16}.get(name, int(rng.integers(200, 700)))
        patients, treated = _patients(size, rng), rng.random(size) < 0.5
        untreated = 2 + 0.15 * (patients.systolic_bp - 155) - 0.2 * (patients.bmi - 28) + rng.normal(0, 1.5)
        fall = untreated + treated * _effect(patients, low_dose=number % 3 == 2) + rng.normal(0, 8, size)
        patients.loc[rng.random(size) < 0.05, "egfr"] = np.nan
        frames.append(
            patients.assign(hospital=name, new_drug=np.where(treated, "yes", "no"), bp_fall_mmhg=fall.round(1))
        )
    new_patients = _patients(2000, rng)
    return DemoNetwork(pd.concat(frames, ignore_index=True), new_patients, _effect(new_patients, low_dose=False))


def _patients(count: int, rng: np.random.Generator) -> pd.DataFrame:
    age = rng.normal(63, 11, count).clip(25, 95)
    return pd.DataFrame(
        {
            "age": age.round(),
            "sex": rng.choice(["female", "male"], count),
            "bmi": rng.normal(28, 4.5, count).round(1),
            "systolic_bp": rng.normal(155 + 0.2 * (age - 63), 14).round(),
            "egfr": rng.normal(80 - 0.7 * (age - 63), 15).round(),
            "diabetes": np.where(rng.random(count) < 0.3, "yes", "no"),
        }
    )


def _effect(patients: pd.DataFrame, low_dose: bool) -> Floats:
    effect = 3 + 0.3 * (patients.systolic_bp - 150).clip(lower=0) - 5 * (patients.diabetes == "yes")
    return np.asarray(effect - low_dose * (3 + 0.25 * (patients.age - 60).clip(lower=0)), dtype=np.float64)

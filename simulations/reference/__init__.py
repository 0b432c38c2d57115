"""The reference networks, and the errors that peers made in R on exactly those rows."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulations.reference import clinical, networks
from simulations.scenarios import Network

FOLDER = Path(__file__).parent
_OTHER_ROWS = "This numpy draws other rows than the peers saw. Install the version in constraints.txt."


def scenarios() -> list[str]:
    """The names of the networks of the paper's kind."""
    return list(networks.SCENARIOS)


@cache
def peers() -> pd.DataFrame:
    """Each peer's mean squared error on the networks of the paper's kind, by scenario and seed (0 to 19)."""
    return pd.read_csv(FOLDER / "peer_results.csv")


@cache
def clinical_peers() -> pd.DataFrame:
    """Each peer's mean squared error on the clinical networks, by scenario, seed (0 to 9) and measure."""
    return pd.read_csv(FOLDER / "clinical_results.csv")


def first_release() -> "pd.Series[float]":
    """The first release's mean error over seeds 0 to 19, on the paper's kind and on simulations/scenarios.py."""
    return pd.read_csv(FOLDER / "first_release.csv", comment="#", index_col="scenario").error


def draw(scenario: str, seed: int) -> Network:
    """A network of the paper's kind, checked against the first outcome that the peers saw."""
    drawn = networks.network(scenario, seed)
    expected = peers().query("scenario == @scenario and seed == @seed").first_outcome
    if not np.allclose(expected, drawn.sites[0].outcome[0], rtol=1e-3, atol=1e-4):
        raise RuntimeError(_OTHER_ROWS)
    names = [f"x{number + 1}" for number in range(drawn.X_test.shape[1])]
    frames = [
        pd.DataFrame(site.X, columns=names).assign(site=f"s{number:02}", z=site.treated, y=site.outcome)
        for number, site in enumerate(drawn.sites)
    ]
    test, kind = pd.DataFrame(drawn.X_test, columns=names), "yes-no" if scenario == "binary" else "number"
    return Network(pd.concat(frames, ignore_index=True), test, drawn.effect_test, 0.5, drawn.average_effect, kind)


def draw_clinical(scenario: str | clinical.Scenario, seed: int, measure: str = "risk") -> Network:
    """A clinical network. A named one is checked against the peers' row count. `measure` is for a time to an event."""
    chosen = clinical.SCENARIOS[scenario] if isinstance(scenario, str) else scenario
    trial, arms = clinical.trial(chosen, seed), list(chosen.arms)
    if isinstance(scenario, str):
        expected = clinical_peers().query("scenario == @scenario and seed == @seed").rows
        if (expected != len(trial.rows)).any():
            raise RuntimeError(_OTHER_ROWS)
    rows, effects, design = trial.rows, trial.effects, dict[str, Any]()
    frame = rows[[*clinical.COVARIATES, "site"]].assign(z=(rows.arm == arms[0]).astype(int))
    if trial.gained is None:
        frame["y"] = rows.outcome
    else:
        frame["y"], frame["time"] = rows.event, rows.time
        design |= {"time": "time", "horizon": clinical.HORIZON, "measure": measure}
        effects = trial.gained if measure == "rmst" else effects
    if len(arms) > 1:
        frame["z"] = rows.arm
        design |= {"treated": arms, "control": "control", "propensity": "equal" if trial.randomised else None}
    propensity, average = 0.5 if trial.randomised else None, trial.average_effects[arms[0]]
    return Network(
        frame, trial.patients, effects[arms].to_numpy().T.ravel(), propensity, average, chosen.outcome, design
    )

"""The reference networks in ../shared/reference, and peers' errors on exactly those rows."""

import runpy
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from simulations.runner import SHARED
from simulations.scenarios import Network

FOLDER = SHARED / "reference"


@cache
def _module() -> dict[str, Any]:
    return runpy.run_path(str(FOLDER / "networks.py"))


def scenarios() -> list[str]:
    """The reference scenarios' names; none where the folder is absent."""
    return list(_module()["SCENARIOS"]) if FOLDER.exists() else []


@cache
def peers() -> pd.DataFrame:
    """Each peer's mean squared error, by scenario and seed."""
    return pd.read_csv(FOLDER / "peer_results.csv")


def draw(scenario: str, seed: int) -> Network:
    """The reference network, checked against the first outcome that the peers saw."""
    drawn = _module()["network"](scenario, seed)
    expected = peers().query("scenario == @scenario and seed == @seed").first_outcome
    if not np.allclose(expected, drawn.sites[0].outcome[0], rtol=1e-3, atol=1e-4):
        raise RuntimeError("This numpy draws other rows than the peers saw. Install the version in constraints.txt.")
    names = [f"x{number + 1}" for number in range(drawn.X_test.shape[1])]
    frames = [
        pd.DataFrame(site.X, columns=names).assign(site=f"s{number:02}", z=site.treated, y=site.outcome)
        for number, site in enumerate(drawn.sites)
    ]
    effect, _ = _module()["_surfaces"](scenario, np.random.default_rng(seed))
    average = float(effect(drawn.sites[0].X, 0).mean())
    test = pd.DataFrame(drawn.X_test, columns=names)
    return Network(pd.concat(frames, ignore_index=True), test, drawn.effect_test, 0.5, average)

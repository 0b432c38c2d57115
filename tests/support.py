"""A small network with a known truth, and other things that many tests need."""

import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from simulations.lone_donor import LoneDonor, study_for
from tedma_flwr import SiteKey, draft_study, simulate
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.disclosure.payload.case_mix import study_reference
from tedma_flwr.estimation.adjustment.nuisance import cross_fit
from tedma_flwr.estimation.outcomes import KINDS
from tedma_flwr.roles.site import Site
from tedma_flwr.routes import simulation

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
COLUMNS = {"treatment": "drug", "outcome": "score", "covariates": ["age", "sex", "ward", "bmi"]}
FLAGS = ["--treatment", "drug", "--outcome", "score", "--covariates", "age,sex,ward,bmi", "--propensity", "0.5"]


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}")
    return path


def true_effect(frame):
    return np.asarray(1 + (frame.age - 60) / 10 + (frame.sex == "F"))


def network_frame(seed=0, rows=300, sites="ABCDE"):
    """A, B and C share an effect; that of the other sites is lower by 4."""
    rng, n = np.random.default_rng(seed), rows * len(sites)
    frame = pd.DataFrame(
        {
            "hospital": np.repeat(list(sites), rows),
            "age": rng.normal(60, 10, n),
            "sex": rng.choice(["F", "M"], n),
            "ward": rng.choice(["east", "north", "west"], n),
            "bmi": np.where(rng.random(n) < 0.15, np.nan, rng.normal(27, 4, n)),
            "drug": rng.integers(2, size=n),
        }
    )
    effect = true_effect(frame) - 4 * (frame.hospital > "C")
    return frame.assign(score=frame.age / 10 + frame.drug * effect + rng.normal(size=n))


def simulated_key(name):
    """The key that `simulate` gives the site. It keys the noise, so only with it do other routes give equal numbers."""
    return simulation._seeded_key(name, 0)


def with_keys_in(folder):
    """Within this block, `simulate` gives each site the key NAME.key from anywhere under the folder."""
    return patch.object(simulation, "_seeded_key", lambda name, _: SiteKey.read(next(folder.rglob(f"{name}.key"))))


def run(frame, **options):
    return simulate(frame, **{"site": "hospital", "target": "A", "propensity": 0.5, **COLUMNS, **options})


def sample_of(X, treated, outcome, propensity=0.5, widths=None, seed=0, kind="number"):
    widths, rng = widths or (1,) * X.shape[1], np.random.default_rng(seed)
    return cross_fit(X, widths, treated, outcome, KINDS[kind].clip_wild(outcome), KINDS[kind], propensity, rng)


def reference_for(sample):
    """The terms that a target with these rows would put in its study."""
    return study_reference(sample.X, sample.widths, GroupMinimums(np.ones((1, len(sample)), bool), (20,)))


def donor_with(X, treated, outcome, version=3, propensity=0.5, **settings):
    """A donor whose study was drafted from its own rows."""
    frame = pd.DataFrame(X).add_prefix("x").assign(z=1 * treated, y=outcome)
    return LoneDonor.of(frame, study_for(frame, version, propensity), **settings)


def tedma(*arguments, **options):
    command = [sys.executable, "-m", "tedma_flwr.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


class Network:
    """Real keys and a study for each hospital in a frame, with A as the target."""

    def __init__(self, frame, **options):
        self.tables = dict(list(frame.groupby("hospital")))
        self.keys = {name: simulated_key(name) for name in self.tables}
        public = {name: key.public for name, key in self.keys.items()}
        self.study = draft_study(frame, **{**COLUMNS, "propensity": 0.5, **options}, targets=["A"], sites=public)

    def site(self, name, **changes):
        return Site(**{"study": self.study, "key": self.keys[name], "data": self.tables[name], **changes})

    def donors(self):
        return [self.site(name) for name in self.tables if name != "A"]

    def write(self, folder):
        """A folder for each site, as its operator would keep it. Returns the settings files."""
        for name, key in self.keys.items():
            key.save(folder / name)
            self.study.save(folder / name / "study.toml")
            self.tables[name].to_csv(folder / name / "rows.csv", index=False)
            (folder / name / "site.toml").write_text(f'study = "study.toml"\nkey = "{name}.key"\ndata = "rows.csv"\n')
        return {name: folder / name / "site.toml" for name in self.keys}

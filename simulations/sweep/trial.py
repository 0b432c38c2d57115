"""The table of a design, with the truth for its target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import softmax

from simulations.sweep.design import Design, draw_design, stream
from simulations.sweep.outcomes import OUTCOMES, Floats, Outcome
from tedma_flwr import AveragingResult, Policy, simulate

TARGET, CONTROL, ARMS = "target", "control", ("first", "second", "third")
_NEW_PATIENTS = 200


@dataclass(frozen=True)
class Patients:
    """Some of a site's patients. `linear` and `chances` have a column for the control, then one for each arm."""

    covariates: pd.DataFrame
    sickness: Floats
    linear: Floats
    chances: Floats


@dataclass(frozen=True)
class Trial:
    """All sites' rows. `own` are the target's patients in the table, and `unseen` are others like them."""

    design: Design
    outcome: Outcome
    frame: pd.DataFrame
    own: Patients
    unseen: Patients

    def simulate(self, **changes: Any) -> AveragingResult:
        """Run the default on the table, told what its analyst would know."""
        design, arms = self.design, ARMS[: self.design.arms]
        chances = dict(zip((CONTROL, *arms), _shares(design).tolist(), strict=True))
        known = design.treated if design.arms == 1 else chances
        arguments: dict[str, Any] = {
            "site": "site",
            "target": TARGET,
            "treatment": "arm",
            "treated": arms[0] if design.arms == 1 else list(arms),
            "control": CONTROL,
            "outcome": "y",
            "covariates": list(self.own.covariates),
            "propensity": None if design.confounding else known,
            "new_site": design.new_site,
            "policy": {name: Policy(epsilon=design.epsilon) for name in self.frame.site.unique() if name != TARGET},
        }
        return simulate(self.frame, **(arguments | self.outcome.arguments() | changes))

    def effects(self, patients: Patients) -> Floats:
        """The first arm's true effect for each."""
        return self.outcome.moments(patients.linear[:, 1])[0] - self.outcome.moments(patients.linear[:, 0])[0]

    def ratio(self) -> tuple[str, float] | None:
        """The name and true value of the first arm's relative effect, over the target's rows."""
        return self.outcome.ratio(self.own.linear[:, 1], self.own.linear[:, 0])

    def standard_error(self) -> float:
        """The least that an estimate of the average from the target's rows alone can have, were nobody lost."""
        own = self.own
        variance = sum(self.outcome.moments(own.linear[:, arm])[1] / own.chances[:, arm] for arm in (0, 1))
        return float(np.sqrt(np.mean(variance) / len(own.linear)))


def draw(seed: int, **fixed: Any) -> Trial:
    """The design of that seed, but for the dimensions that are `fixed`, with its table."""
    design = draw_design(seed, **fixed)
    outcome = OUTCOMES[design.kind](design)
    own, unseen = (
        _patients(design, TARGET, rows, part) for part, rows in enumerate((design.target_rows, _NEW_PATIENTS))
    )
    sizes = design.donor_rows * outcome.rarity() * stream(seed, "sizes").lognormal(0, 0.5, design.donors)
    sites = {f"d{at:02}": _patients(design, f"d{at:02}", round(size)) for at, size in enumerate(sizes)}
    tables = [_table(outcome, name, patients) for name, patients in {TARGET: own, **sites}.items()]
    if design.new_site:
        tables[0] = tables[0][["site", *own.covariates]]
    return Trial(design, outcome, pd.concat(tables, ignore_index=True), own, unseen)


def _shares(design: Design) -> Floats:
    odds = np.array([1 - design.treated, *[design.treated] * design.arms])
    return np.asarray(odds / odds.sum())


def _patients(design: Design, site: str, rows: int, part: int = 0) -> Patients:
    of_site = stream(design.seed, f"site {site}")
    case_mix, baseline, departures = of_site.normal(0, 0.3), of_site.normal(), of_site.normal(size=len(ARMS))
    covariates, standard = _covariates(design, rows, case_mix, stream(design.seed, f"patients {site} {part}"))
    shared = stream(design.seed, "coefficients")
    others, slopes = shared.uniform(-0.3, 1.2, len(ARMS) - 1), shared.normal(size=design.covariates)
    sickness, modifier = standard @ slopes / (np.linalg.norm(slopes) or 1.0), np.zeros(rows)
    if design.covariates and design.modifier != "none":
        along = standard[:, shared.integers(design.covariates)] * shared.choice([-1, 1])
        modifier = along if design.modifier == "slope" else np.sign(along - 0.3)
    typical = np.log(design.ratio) * np.append(1, others) + design.spread * departures
    effects = np.add.outer(design.modification * modifier, typical[: design.arms])
    control = design.prognosis * sickness + design.baseline_spread * baseline
    leaning = np.outer(design.confounding * sickness, np.arange(1 + design.arms) > 0)
    linear = control[:, None] + np.column_stack([np.zeros(rows), effects])
    return Patients(covariates, sickness, linear, softmax(np.log(_shares(design)) + leaning, axis=1))


def _covariates(design: Design, rows: int, case_mix: float, rng: Generator) -> tuple[pd.DataFrame, Floats]:
    """As recorded, and standardised."""
    standard = rng.normal(case_mix, 1, (rows, design.covariates))
    recorded = pd.DataFrame(60 + 10 * standard).add_prefix("x")
    if design.covariates > 1:
        standard[:, 1] = np.sign(standard[:, 1])
        recorded["x1"] = np.where(standard[:, 1] > 0, "F", "M")
    return recorded, standard


def _table(outcome: Outcome, site: str, patients: Patients) -> pd.DataFrame:
    rng, rows = stream(outcome.design.seed, f"outcomes {site}"), len(patients.linear)
    arm = np.sum(rng.random((rows, 1)) > patients.chances.cumsum(axis=1)[:, :-1], axis=1)
    observed = outcome.columns(patients.linear[np.arange(rows), arm], patients.sickness, arm > 0, rng)
    return patients.covariates.assign(site=site, arm=np.array([CONTROL, *ARMS])[arm], **observed)

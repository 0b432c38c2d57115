"""The table of a design, with the truth for its target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtri, softmax

from simulations.sweep.design import Design, draw_design, stream
from simulations.sweep.outcomes import OUTCOMES, Floats, Outcome, Time
from tedma_flwr import AveragingResult, Policy, simulate

TARGET, CONTROL, ARMS = "target", "control", ("first", "second", "third")
_NEW_PATIENTS = 200
_WARDS = ndtri((np.arange(15) + 0.5) / 15) / ndtri((np.arange(15) + 0.5) / 15).std()  # over which truths are averaged
_LEAST_WARDS, _STAND_INS = 6, 3000


@dataclass(frozen=True)
class Patients:
    """Some of a site's patients. `linear` and `chances` have a column for the control, then one for each arm."""

    covariates: pd.DataFrame
    sickness: Floats
    linear: Floats
    chances: Floats

    def take(self, rows: NDArray[np.int64]) -> "Patients":
        """Some of them, each as often as it is named."""
        return Patients(self.covariates.iloc[rows], self.sickness[rows], self.linear[rows], self.chances[rows])


@dataclass(frozen=True)
class Trial:
    """All sites' rows. `own` are the target's patients in the table, and `unseen` are others like them.

    If the table has weights, `own` repeats each patient in proportion to theirs.
    """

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
            "weights": "weight" if "weight" in self.frame else None,
            "cluster": "ward" if "ward" in self.frame else None,
            "site_covariates": ["dose"] if "dose" in self.frame else [],
        }
        return simulate(self.frame, **(arguments | self.outcome.arguments() | changes))

    def effects(self, patients: Patients) -> Floats:
        """The first arm's true effect for each."""
        one, zero = (self.outcome.moments(self._in_every_ward(patients, arm))[0] for arm in (1, 0))
        return np.asarray((one - zero).reshape(len(patients.linear), -1).mean(axis=1))

    def ratio(self) -> tuple[str, float] | None:
        """The name and true value of the first arm's relative effect, over the target's rows."""
        if self.design.wards != "none" and self.design.kind == "time":  # over wards, hazards are not proportional
            return None
        return self.outcome.ratio(self._in_every_ward(self.own, 1), self._in_every_ward(self.own, 0))

    def competing_effect(self) -> float:
        """For a time: the first arm's true effect on the risk of a competing event, over the target's rows."""
        one, zero = (Time(self.design).competing_risk(self._in_every_ward(self.own, arm)) for arm in (1, 0))
        return float(np.mean(one - zero))

    def _in_every_ward(self, patients: Patients, arm: int) -> Floats:
        wards = np.zeros(1) if self.design.wards == "none" else self.design.ward_spread * _WARDS
        return np.add.outer(patients.linear[:, arm], wards).ravel()

    def standard_error(self) -> float:
        """The least that an estimate of the average from the target's rows alone can have, were nobody lost."""
        own = self.own
        variance = sum(self.outcome.moments(own.linear[:, arm])[1] / own.chances[:, arm] for arm in (0, 1))
        return float(np.sqrt(np.mean(variance) / np.sum(self.frame.site == TARGET)))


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
    if design.sampled_by != "nothing":
        tables = [_sampled(design, table, each) for table, each in zip(tables, (own, *sites.values()), strict=True)]
        shares = tables[0].weight.cumsum() / tables[0].weight.sum()
        own = own.take(tables[0].index.to_numpy()[shares.searchsorted((np.arange(_STAND_INS) + 0.5) / _STAND_INS)])
    if design.new_site:
        tables[0] = tables[0].filter(["site", *own.covariates, "weight", "dose"])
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


def _sampled(design: Design, table: pd.DataFrame, patients: Patients) -> pd.DataFrame:
    """About half of the rows, but at least the first few, with their weights."""
    rng = stream(design.seed, f"sampled {table.site[0]}")
    is_sought: Any = {
        "chance": rng.random(len(table)) < 0.5,
        "sickness": patients.sickness > 0,
        "outcome": table.y > (0 if design.kind in ("yes-no", "time", "count") else table.y.median()),
    }[design.sampled_by]
    chance = np.where(is_sought | (table.index < 4), 1.0, 0.25)
    return table.assign(weight=1 / chance)[rng.random(len(table)) < chance]


def _table(outcome: Outcome, site: str, patients: Patients) -> pd.DataFrame:
    rng, rows = stream(outcome.design.seed, f"outcomes {site}"), len(patients.linear)
    design, toss, wards, of_ward = outcome.design, rng.random(rows), dict[str, Any](), np.zeros(rows)
    if design.wards != "none":
        drawn, count = stream(design.seed, f"wards {site}"), max(rows // design.ward_rows, _LEAST_WARDS)
        wards["ward"] = ward = drawn.choice(count, rows, p=drawn.dirichlet(np.full(count, 5)))
        of_ward = drawn.normal(0, design.ward_spread, count)[ward]
        toss = ((drawn.permutation(count) + drawn.random()) / count)[ward] if design.wards == "randomised" else toss
    arm = np.sum(toss[:, None] > patients.chances.cumsum(axis=1)[:, :-1], axis=1)
    observed = outcome.columns(patients.linear[np.arange(rows), arm] + of_ward, patients.sickness, arm > 0, rng) | wards
    if design.explained is not None:  # the third of a site's draws is its first arm's departure
        departure, other = (
            stream(design.seed, f"site {site}").normal(size=3)[2],
            stream(design.seed, f"dose {site}").normal(),
        )
        observed["dose"] = 50 + 10 * (design.explained**0.5 * departure + (1 - design.explained) ** 0.5 * other)
    return patients.covariates.assign(site=site, arm=np.array([CONTROL, *ARMS])[arm], **observed)

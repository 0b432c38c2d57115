"""The dimensions of a design, and how each is drawn."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

Draw = Callable[[Generator], Any]


def stream(seed: int, name: str) -> Generator:
    """Each dimension has its own random numbers, so adding or fixing one changes no other."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def _between(low: float, high: float) -> Draw:
    return lambda rng: round(float(rng.uniform(low, high)), 2)


def _whole(low: int, high: int) -> Draw:
    """Evenly on the log scale."""
    return lambda rng: round(float(np.exp(rng.uniform(np.log(low), np.log(high)))))


def _one_of(chances: Mapping[Any, float]) -> Draw:
    return lambda rng: list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _or(plain: object, chance: float, otherwise: Draw) -> Draw:
    return lambda rng: plain if rng.random() < chance else otherwise(rng)


def _ratio(rng: Generator) -> float:
    return round(float(8 ** rng.uniform(-1, 1)), 3)


def _risk(rng: Generator) -> float:
    return round(float(expit(rng.uniform(logit(0.003), logit(0.9)))), 4)


def _target_rows(rng: Generator) -> int:
    return int((_whole(4, 40) if rng.random() < 0.2 else _whole(40, 1500))(rng))


def _drawn(draw: Draw) -> Any:
    return field(metadata={"draw": draw})


@dataclass(frozen=True)
class Design:
    """A network's design. Effects, prognosis and spread are on the log of the odds, the hazard or the mean.

    Attributes:
        seed: Of the design and of its rows.
        kind: Of the outcome.
        ratio: The first arm's typical effect. A number moves as far as the logistic variable behind those odds would.
        modifier: How the effect varies between patients.
        modification: The standard deviation of that variation.
        spread: The standard deviation of the sites' effects.
        risk: A typical control's risk of the event or, for a time, of the event by the horizon.
        prognosis: The standard deviation of what the covariates add to the baseline.
        baseline_spread: The same for the sites.
        covariates: Their number. The second is a category, and the others are numbers.
        treated: The share of treated patients, in each comparison with the control.
        confounding: The slope of the log odds of treatment on prognosis. At 0 the study states the propensity.
        arms: The number of treated arms.
        measure: For a time, the measure of its effect.
        shape: Of its Weibull hazard, which falls below 1 and rises above it.
        visits: How many there are up to the horizon. An event is dated at the next one. At 0, times are exact.
        dropout: The share who would be lost by the horizon. Sicker patients are lost sooner.
        competing: A typical control's risk of a competing event by the horizon, were it the only one.
        opposed: How far its log hazard falls as the event's rises, whether by prognosis or by treatment.
        late: The latest entry, in horizons. A fifth of the patients enter at 0 all the same.
        late_arms: In which patients enter late.
        events: For a count, how many a typical control has.
        dispersion: The variance of the gamma factor by which like patients' rates differ.
        longer: The log of the factor by which the treated are at risk for longer. Sicker patients are for less.
        sampled_by: What decides a patient's chance of being in the table, whose inverse is the weight; or "nothing".
        wards: Whether wards are "randomised" whole or merely "alike"; or "none".
        ward_rows: A typical ward's size. A site has six wards at least, if it has rows for them.
        ward_spread: The standard deviation of the wards' baselines.
        explained: The share of the spread's variance that a site covariate explains, if the study lists one.
        donors: Their number.
        donor_rows: A typical donor's size, which is up to four times this where events are rare.
        target_rows: The target's size.
        new_site: Whether the target's arms and outcomes are hidden.
        epsilon: Every donor's, if they ask for differential privacy. Treatment is then randomised.
    """

    seed: int
    kind: str = _drawn(_one_of({"number": 0.12, "count": 0.09, "amount": 0.09, "yes-no": 0.33, "time": 0.37}))
    ratio: float = _drawn(_or(1.0, 0.12, _ratio))
    modifier: str = _drawn(_one_of({"none": 0.5, "slope": 0.3, "step": 0.2}))
    modification: float = _drawn(_between(0.1, 0.5))
    spread: float = _drawn(_or(0.0, 0.35, _between(0.03, 0.45)))
    risk: float = _drawn(_risk)
    prognosis: float = _drawn(_or(0.0, 0.15, _between(0.1, 1.2)))
    baseline_spread: float = _drawn(_between(0.0, 0.5))
    covariates: int = _drawn(_one_of({0: 0.1, 1: 0.25, 2: 0.3, 3: 0.2, 5: 0.15}))
    treated: float = _drawn(_or(0.5, 0.25, _between(0.1, 0.9)))
    confounding: float = _drawn(_or(0.0, 0.65, _between(-1.0, 1.0)))
    arms: int = _drawn(_one_of({1: 0.88, 2: 0.09, 3: 0.03}))
    measure: str = _drawn(_one_of({"risk": 0.65, "rmst": 0.35}))
    shape: float = _drawn(_between(0.6, 1.6))
    visits: int = _drawn(_or(0, 0.6, _whole(2, 12)))
    dropout: float = _drawn(_or(0.0, 0.4, _between(0.05, 0.5)))
    competing: float = _drawn(_or(0.0, 0.75, _between(0.05, 0.5)))
    opposed: float = _drawn(_between(-0.6, 0.6))
    late: float = _drawn(_or(0.0, 0.75, _between(0.2, 0.9)))
    late_arms: str = _drawn(_one_of({"all": 0.5, "treated": 0.5}))
    events: float = _drawn(lambda rng: round(float(10 ** rng.uniform(-1.3, 1)), 3))
    dispersion: float = _drawn(_or(0.0, 0.25, _between(0.1, 2.0)))
    longer: float = _drawn(_or(0.0, 0.4, _between(-0.7, 0.7)))
    sampled_by: str = _drawn(_one_of({"nothing": 0.86, "chance": 0.04, "sickness": 0.05, "outcome": 0.05}))
    wards: str = _drawn(_one_of({"none": 0.86, "randomised": 0.1, "alike": 0.04}))
    ward_rows: int = _drawn(_whole(3, 40))
    ward_spread: float = _drawn(_between(0.1, 0.8))
    explained: float | None = _drawn(_or(None, 0.86, _one_of({0.0: 0.3, 0.5: 0.3, 0.9: 0.4})))
    donors: int = _drawn(_whole(2, 30))
    donor_rows: int = _drawn(_whole(60, 800))
    target_rows: int = _drawn(_target_rows)
    new_site: bool = _drawn(_one_of({False: 0.88, True: 0.12}))
    epsilon: float | None = _drawn(_or(None, 0.88, _one_of({0.5: 0.2, 1.0: 0.3, 2.0: 0.2, 4.0: 0.2, 8.0: 0.1})))


def draw_design(seed: int, **fixed: Any) -> Design:
    """The design of that seed, but for the dimensions that are `fixed`."""
    drawn = {each.name: each.metadata["draw"](stream(seed, each.name)) for each in fields(Design) if each.metadata}
    stated = drawn | fixed
    if stated["kind"] == "time" and fixed.get("epsilon"):  # no guarantee can be given for these, or for a count
        drawn |= {"competing": 0.0, "late": 0.0}
    elif stated["kind"] == "count" or (stated["kind"] == "time" and (stated["competing"] or stated["late"])):
        drawn |= {"epsilon": None}
    if stated["kind"] == "time" and fixed.get("sampled_by", "nothing") != "nothing":  # nor can these have weights
        drawn |= {"competing": 0.0, "late": 0.0}
    elif stated["kind"] == "time" and (stated["competing"] or stated["late"]):
        drawn |= {"sampled_by": "nothing"}
    if fixed.get("epsilon"):  # no guarantee can be given for weights or clusters
        drawn |= {"sampled_by": "nothing", "wards": "none"}
    if ((drawn | fixed)["sampled_by"], (drawn | fixed)["wards"]) != ("nothing", "none"):
        drawn |= {"epsilon": None}
    if (drawn | fixed)["epsilon"]:  # no guarantee can be given where the propensity is estimated
        drawn |= {"epsilon": None} if fixed.get("confounding") else {"confounding": 0.0}
    return Design(seed, **(drawn | fixed))

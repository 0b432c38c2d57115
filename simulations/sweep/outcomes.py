"""Each kind of outcome: its draws, and its true mean and variance, given the sum of baseline and effect."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit, logit

from simulations.sweep.design import Design

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
HORIZON = 360.0
_TRIES = 20


@dataclass(frozen=True)
class Outcome(ABC):
    """`linear` is 0 for a typical control. `sickness` is a patient's prognosis, in standard deviations."""

    design: Design

    @abstractmethod
    def columns(self, linear: Floats, sickness: Floats, treated: Bools, rng: Generator) -> dict[str, Any]:
        """The outcome's columns in the table."""

    @abstractmethod
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of what the effect is a difference in."""

    def ratio(self, treated: Floats, control: Floats) -> tuple[str, float] | None:
        """The name and the true value of the relative effect over these patients, if there is one."""
        return None

    def arguments(self) -> dict[str, Any]:
        """What `simulate` must be told."""
        return {}

    def rarity(self) -> float:
        """By which donors are larger, as they would be in a study of a rare event."""
        return 1.0


class Number(Outcome):
    """Normal noise, as wide as the standard logistic."""

    def columns(self, linear: Floats, sickness: Floats, treated: Bools, rng: Generator) -> dict[str, Any]:
        """In a unit of ten."""
        return {"y": self.moments(linear)[0] + rng.normal(0, 18, len(linear))}

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """The same variance for all."""
        return 120 + 10 * linear, np.full(len(linear), 18.0**2)


class Amount(Outcome):
    """A gamma variable of shape 1.2."""

    def columns(self, linear: Floats, sickness: Floats, treated: Bools, rng: Generator) -> dict[str, Any]:
        """Such as a cost."""
        return {"y": rng.gamma(1.2, self.moments(linear)[0] / 1.2)}

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """The standard deviation follows the mean."""
        mean = 500 * np.exp(linear)
        return mean, mean**2 / 1.2

    def ratio(self, treated: Floats, control: Floats) -> tuple[str, float]:
        """Of the arms' means."""
        return "ratio of means", float(np.exp(treated).mean() / np.exp(control).mean())


class Count(Outcome):
    """Negative binomial, over times at risk that vary around two years."""

    def columns(self, linear: Floats, sickness: Floats, treated: Bools, rng: Generator) -> dict[str, Any]:
        """The count and its time at risk."""
        design, rows = self.design, len(linear)
        years = rng.uniform(0.4, 3.6, rows) * np.exp(design.longer * (treated - 0.5) - 0.2 * sickness)
        frailty = rng.gamma(1 / design.dispersion, design.dispersion, rows) if design.dispersion else 1.0
        return {"y": rng.poisson(self.moments(linear)[0] * years * frailty), "years": years}

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Of the events a year, in two years."""
        rate = self.design.events / 2 * np.exp(linear)
        return rate, rate / 2 + self.design.dispersion * rate**2

    def ratio(self, treated: Floats, control: Floats) -> tuple[str, float]:
        """Of the arms' mean rates."""
        return "rate ratio", float(np.exp(treated).mean() / np.exp(control).mean())

    def arguments(self) -> dict[str, Any]:
        """The column of times at risk."""
        return {"exposure": "years"}


class YesNo(Outcome):
    """A logistic model."""

    def columns(self, linear: Floats, sickness: Floats, treated: Bools, rng: Generator) -> dict[str, Any]:
        """0 or 1."""
        return {"y": 1 * (rng.random(len(linear)) < self.moments(linear)[0])}

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Of the event."""
        risk = expit(logit(self.design.risk) + linear)
        return risk, risk * (1 - risk)

    def ratio(self, treated: Floats, control: Floats) -> tuple[str, float]:
        """The marginal one: of the arms' mean risks."""
        one, other = (logit(self.moments(arm)[0].mean()) for arm in (treated, control))
        return "odds ratio", float(np.exp(one - other))

    def rarity(self) -> float:
        """From a risk of 4% down."""
        return float(np.clip(0.04 / self.design.risk, 1, 4))


class Time(YesNo):
    """Proportional Weibull hazards. Follow-up ends at the horizon or, in half of the designs, at twice that."""

    def columns(self, linear: Floats, sickness: Floats, treated: Bools, rng: Generator) -> dict[str, Any]:
        """The time and its flag. With visits, a patient who is lost was seen free of the event at the last one."""
        design, rows = self.design, len(linear)
        hazard, other = self._hazard(linear), self._competing(linear)
        entry, event = np.zeros(rows), np.zeros(rows)
        for tries_left in reversed(range(_TRIES)):  # whose event came before their entry would not be in the table
            if (unseen := event <= entry).any():
                event[unseen] = (rng.exponential(size=rows) / (hazard + other))[unseen] ** (1 / design.shape)
                entry[unseen] = self._entries(treated, rng)[unseen] if design.late and tries_left else 0.0
        lost = rng.exponential(size=rows) / (1e-12 - np.log1p(-design.dropout) * np.exp(0.3 * sickness))
        end = np.minimum(entry + lost, 1 + design.seed % 2)
        if design.visits:
            event, end = (np.ceil(each * design.visits) / design.visits for each in (event, end))
        kind = 1 + (rng.random(rows) < other / (hazard + other))
        late = {"entry": HORIZON * entry} if design.late else {}
        return {"y": kind * (event <= end), "days": HORIZON * np.minimum(event, end), **late}

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Of the event by the horizon, or of the time as it is dated, up to the horizon. Nobody is lost here."""
        hazard = self._hazard(linear) + self._competing(linear)
        share = self._hazard(linear) / hazard
        if self.design.measure == "risk":
            risk = -np.expm1(-hazard) * share
            return risk, risk * (1 - risk)
        edges = np.linspace(0, 1, 1 + (self.design.visits or 400))
        moments = edges[:-1] if self.design.visits else (edges[:-1] + edges[1:]) / 2
        free = 1 + np.expm1(-np.outer(hazard, moments**self.design.shape)) * share[:, None]
        mean = free @ np.diff(edges)
        variance = HORIZON**2 * (free @ np.diff(edges**2) - mean**2).clip(0)
        return HORIZON * (1 - mean if self.design.competing else mean), variance

    def ratio(self, treated: Floats, control: Floats) -> tuple[str, float]:
        """The conditional one. Where it varies, its geometric mean, with patients weighted by their risk.

        With competing events no hazard ratio is constant, so it is that of the arms' mean risks.
        """
        if self.design.competing:
            one, other = (Time(replace(self.design, measure="risk")).moments(arm)[0] for arm in (treated, control))
            return "risk ratio", float(one.mean() / other.mean())
        risk = -np.expm1(-self._hazard(treated)) - np.expm1(-self._hazard(control))
        return "hazard ratio", float(np.exp(np.average(treated - control, weights=risk)))

    def competing_risk(self, linear: Floats) -> Floats:
        """Of a competing event by the horizon."""
        hazard = self._hazard(linear) + self._competing(linear)
        return np.asarray(-np.expm1(-hazard) * self._competing(linear) / hazard)

    def arguments(self) -> dict[str, Any]:
        """The time's column, the horizon and the measure; and any competing event or entry."""
        design = self.design
        more = {"competing": 2 if design.competing else None, "entry": "entry" if design.late else None}
        return {"time": "days", "horizon": HORIZON, "measure": design.measure, **more}

    def _entries(self, treated: Bools, rng: Generator) -> Floats:
        design = self.design
        entry = design.late * rng.uniform(-0.25, 1, len(treated)).clip(0) * (treated | (design.late_arms == "all"))
        return np.asarray(np.floor(entry * design.visits) / design.visits if design.visits else entry)

    def _competing(self, linear: Floats) -> Floats:
        return np.asarray(-np.log1p(-self.design.competing) * np.exp(-self.design.opposed * linear))

    def _hazard(self, linear: Floats) -> Floats:
        """Summed up to the horizon."""
        return np.asarray(-np.log1p(-self.design.risk) * np.exp(linear))


OUTCOMES: dict[str, type[Outcome]] = {"number": Number, "amount": Amount, "count": Count, "yes-no": YesNo, "time": Time}

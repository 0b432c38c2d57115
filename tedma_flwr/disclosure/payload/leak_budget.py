"""The leak budget: how much a payload may tell in all, and the noise that keeps it to that.

If p exact numbers are fitted to n patients, the best test of whether somebody was among them has an AUC near
Phi(sqrt(p / 2n)). For a patient with a rare event, n is the count of events. One number for six patients gives 0.61.
A number to which noise of v times its sampling variance is added tells as much as 1 / (1 + v) of a number.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import round_step, rounded, rounded_size
from tedma_flwr.disclosure.payload.fitted_features import coefficients_of, features_of, with_coefficients
from tedma_flwr.disclosure.payload.leverage import LEAST_NOISE, noise_for_fit, orthonormal, two_digits_up
from tedma_flwr.disclosure.payload.noise_source import keyed_rng, rng_for
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.model import EffectFunction

_FIRST_NUMBERS, _LATER_COST = 20, 16  # before format 3, each number past the first 20 takes 16 times the patients
_PRECISION_COST = 0.5  # the precision gets noise as large as its own sampling error
_LEAST_AVERAGE = 0.1  # of a number: the average effect is always sent, if need be with nine parts of noise
_LEAST_SCORE = 0.03  # a score that would tell less than this is not worth its place
_MOST_EXPOSED = 1.2  # times the mean that the budget allows: a leverage of 0.2, and an AUC under 0.63, by default
_FOR_THE_FIT = 0.8  # of that, for the average effect and the function; the scores have the rest at least
_FIDELITY_NOISE = 0.02


@dataclass(frozen=True)
class LeakBudget:
    """What is left of a site's budget.

    Attributes:
        numbers: What may still be spent, once the average effect and its precision are paid for.
        covariate_cost: The cost of a number about the covariates alone. It rests on all rows, not only on the events.
        average_noise: The variance added to the average effect, as a multiple of its own, if the budget asks for any.
        variance_factor: The random factor by which the variance is misreported.
        most_leverage: What any one row may have, in all the numbers together.
        rng: The source of all noise.
    """

    numbers: float
    covariate_cost: float
    average_noise: float
    variance_factor: float
    most_leverage: float
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        rows: SiteRows,
        policy: Policy,
        rng: np.random.Generator,
        secret: bytes = b"",
        parts: int = 1,
        version: int = 2,
    ) -> Self:
        """The budget of a site with these rows, or of one of the `parts` of its payload that share its control arm.

        `secret` is something that only the site knows, and `version` is the payload's.
        """
        rng, size, events = keyed_rng(rows, rng, secret), rounded_size(rows.effective_size), rows.effective_events
        # The log of a variance has a sampling variance of 2 / rows or, where events are few, of 1 / events.
        spread = math.sqrt(2 / rows.effective_size if events is None else 1 / max(events, 1))
        factor = math.exp(spread * rng.normal() - spread**2 / 2)
        # The budget shows in the noise levels, so it rests only on counts that the payload gives anyway.
        patients = size if events is None else min(max(events, 1) * factor, size)
        numbers = patients / policy.patients_per_number
        if version < 3:
            numbers = min(numbers, _FIRST_NUMBERS + (numbers - _FIRST_NUMBERS) / _LATER_COST)
        # An event with the chance p has a squared residual of (1 - p) / p times the mean one.
        odds = patients / max(size - patients, patients)
        most = _MOST_EXPOSED / policy.patients_per_number / parts * odds
        weight = rows.treatment_residual**2  # the patients of a small arm weigh most
        evenness = 0.8 ** round(math.log(weight.mean() ** 2 / np.mean(weight**2), 0.8))  # coarse, as it shows too
        numbers = math.floor(4 * min(numbers / parts, most * rounded_size(len(rows)) * evenness)) / 4 - _PRECISION_COST
        # The average matters most, so it may take all that the limit on leverage allows.
        told = min(
            most / odds * patients - _PRECISION_COST, most / np.max(rows.influence**2) * np.sum(rows.influence**2)
        )
        noise = two_digits_up(np.array(1 / min(max(told, _LEAST_AVERAGE), 1.0) - 1))
        return cls(max(numbers - 1, 0.0), patients / size, float(noise), factor, most, rng)

    def less(self, numbers: float) -> Self:
        """What is left after spending so many numbers."""
        return replace(self, numbers=max(self.numbers - numbers, 0.0))

    def released(
        self, function: EffectFunction, variance: float, rows: SiteRows, is_ratio: bool = False
    ) -> tuple[EffectFunction, float]:
        """A function whose average has that variance, with its noise and rounded; and the variance to report.

        The variance of a ratio falls as events are added, and that of a difference rises.
        """
        trees, error = function.trees, math.sqrt(variance)
        value, stumps = trees.value.copy(), trees.roots[trees.is_leaf[trees.roots]]
        constant, value[stumps] = function.terms.constant + value[stumps].sum(), 0.0
        function = replace(function, terms=replace(function.terms, constant=constant), trees=trees.with_leaves(value))

        average_noise = max(self.average_noise, LEAST_NOISE)
        unit = rows.influence / np.linalg.norm(rows.influence)
        coefficients, columns = coefficients_of(function), features_of(function, rows.X) * unit[:, None]
        places, sizes = np.append(0, 1 + np.flatnonzero(coefficients[1:])), np.linalg.norm(columns, axis=0)
        rng = rng_for(self.rng, coefficients[places] * sizes / error, np.array([average_noise]))
        # The features get their noise around their means, which leaves the average with its own.
        means = unit @ columns[:, 1:]
        centred, mixing = orthonormal(columns[:, 1:] - np.outer(unit, means))
        room = (_FOR_THE_FIT * self.most_leverage - unit**2 / (1 + average_noise)).clip(self.most_leverage / 10)
        noise = mixing @ noise_for_fit(centred, room, rng)
        noise = np.append(math.sqrt(average_noise) * rng.normal() - means @ noise, noise)

        reported = float(f"{variance * (1 + average_noise) * self.variance_factor ** (-1 if is_ratio else 1):.2g}")
        noisy = coefficients[places] + error * noise
        coefficients[places] = [
            rounded(each, _step_for(reported / size**2)) for each, size in zip(noisy, sizes.clip(1e-50), strict=True)
        ]
        if function.fidelity not in (None, 1.0):
            fidelity = (function.fidelity or 0.0) + _FIDELITY_NOISE * rng.normal()
            function = replace(function, fidelity=round(min(max(fidelity, 0.0), 1.0), 2))
        return with_coefficients(function, coefficients), reported

    def score_noise(self, priority: Floats) -> tuple[Bools, Floats]:
        """Which scores are sent, and the noise of each. The budget is shared by priority, up to one number each."""
        told, open_ = np.zeros(len(priority)), priority > 0
        while open_.any():
            told[open_] = (self.numbers - told[~open_].sum()) * priority[open_] / priority[open_].sum()
            if told.max() <= 1:
                break
            open_ &= told < 1
            told = told.clip(max=1)
        sent = told >= _LEAST_SCORE
        return sent, two_digits_up((1 / told[sent] - 1).clip(LEAST_NOISE))

    def blurred(self, scores: Floats, noise: Floats, variance: float, rows: SiteRows) -> Floats:
        """Scores of that sampling variance, with their noise and rounded. One that a fit has left at 0 needs none."""
        error = math.sqrt(variance)
        noise = np.where((noise > 0) | (np.abs(scores) > 1e-3 * error), noise.clip(LEAST_NOISE), 0.0)
        draws = rng_for(self.rng, scores / error, noise).normal(size=len(scores))
        step = _step_for(variance * self.variance_factor)
        return np.array([rounded(score, step) + 0.0 for score in scores + error * np.sqrt(noise) * draws], float)


def _step_for(variance: float) -> float:
    """A round step of a seventh to a third of the standard error. It adds under 1% to the variance."""
    return round_step(math.sqrt(variance) / 3)

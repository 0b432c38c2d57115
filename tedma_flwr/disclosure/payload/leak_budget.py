"""The leak budget: how much a payload may tell in all, and the noise that keeps it to that.

If p exact numbers are fitted to n patients, the best test of whether somebody was among them has an AUC near
Phi(sqrt(p / 2n)). For a patient with a rare event, n is the count of events. One number for six patients gives 0.61.
A number to which noise of v times its sampling variance is added tells as much as 1 / (1 + v) of a number.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.stats import rankdata

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import round_step, rounded
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.model import EffectFunction

# A large site gains little from more numbers, so past the first 20 each takes 16 times the patients.
# At 500 rows that brings the AUC under 0.56.
_FIRST_NUMBERS, _LATER_COST = 20, 16
_PRECISION_COST = 0.5  # the precision gets noise as large as its own sampling error
_LEAST_AVERAGE = 0.1  # of a number: the average effect is always sent, if need be with nine parts of noise
_GUESSABLE = 12  # distinct rows: in both arms that is 24 counts, and more are too many to try
_LEAST_SCORE = 0.03  # a score that would tell less than this is not worth its place


@dataclass(frozen=True)
class LeakBudget:
    """What is left of a site's budget.

    Attributes:
        numbers: What may still be spent, once the average effect and its precision are paid for.
        covariate_cost: The cost of a number about the covariates alone. It rests on all rows, not only on the events.
        average_noise: The variance added to the average effect, as a multiple of its own.
        variance_factor: The random factor by which the variance is misreported.
        rng: The source of all noise.
    """

    numbers: float
    covariate_cost: float
    average_noise: float
    variance_factor: float
    rng: np.random.Generator

    @classmethod
    def of(cls, rows: SiteRows, policy: Policy, rng: np.random.Generator, secret: bytes = b"", parts: int = 1) -> Self:
        """The budget of a site with these rows, or of one of the `parts` of its payload that share its control arm.

        `secret` is something that only the site knows.
        """
        rng = _secret_rng(rows, rng, secret)
        # The log of a variance has a sampling variance of 2 / rows or, where events are few, of 1 / events.
        spread = math.sqrt(2 / len(rows) if rows.events is None else 1 / max(rows.events.count, 1))
        factor = math.exp(spread * rng.normal() - spread**2 / 2)
        # The budget shows in the payload, so it rests on the same noisy count of events as the precision does.
        patients = len(rows) if rows.events is None else min(rows.events.count * factor, len(rows))
        numbers = patients / policy.patients_per_number
        numbers = min(numbers, _FIRST_NUMBERS + (numbers - _FIRST_NUMBERS) / _LATER_COST) / parts
        numbers = math.floor(4 * numbers) / 4 - _PRECISION_COST
        average = min(max(numbers, _LEAST_AVERAGE), 1.0)
        return cls(max(numbers - 1, 0.0), patients / len(rows), 1 / average - 1, factor, rng)

    def less(self, numbers: float) -> Self:
        """What is left after spending so many numbers."""
        return replace(self, numbers=max(self.numbers - numbers, 0.0))

    def released(
        self, function: EffectFunction, variance: float, rows: SiteRows, is_ratio: bool = False
    ) -> tuple[EffectFunction, float]:
        """A function whose average has that variance, with the noise on its average; and the variance to report.

        The variance of a ratio falls as events are added, and that of a difference rises.
        """
        terms, trees = function.terms, function.trees
        value, stumps = trees.value.copy(), trees.roots[trees.is_leaf[trees.roots]]
        constant, value[stumps] = terms.constant + value[stumps].sum(), 0.0
        constant += math.sqrt(self.average_noise * variance) * self.rng.normal()
        variance *= (1 + self.average_noise) * self.variance_factor ** (-1 if is_ratio else 1)
        if rows.events is not None and rows.events.is_two_valued:  # exact figures could be solved for the counts
            constant, variance = rounded(constant, _step_for(variance)), float(f"{variance:.2g}")
        return replace(function, terms=replace(terms, constant=constant), trees=trees.with_leaves(value)), variance

    def score_noise(self, priority: Floats) -> tuple[Bools, Floats]:
        """Which scores are sent, and the noise of each. The budget is shared by priority, up to one number each."""
        told, open_ = np.zeros(len(priority)), priority > 0
        while open_.any():
            told[open_] = (self.numbers - told[~open_].sum()) * priority[open_] / priority[open_].sum()
            if told.max() <= 1:
                break
            open_ &= told < 1
            told = told.clip(max=1)
        told = np.floor(told * 100 + 1e-9) / 100
        sent = told >= _LEAST_SCORE
        return sent, 1 / told[sent] - 1

    def blurred(self, scores: Floats, noise: Floats, variance: float, rows: SiteRows) -> Floats:
        """Scores of that sampling variance, with their noise."""
        scores = scores + np.sqrt(noise * variance) * self.rng.normal(size=len(scores))
        if rows.events is not None and rows.events.is_two_valued:
            return np.array([rounded(score, _step_for(variance * self.variance_factor)) for score in scores])
        return np.where(np.abs(scores) > 1e-7 * math.sqrt(variance), scores, 0.0)


def _step_for(variance: float) -> float:
    """A round step of about a third of the standard error."""
    return round_step(math.sqrt(variance) / 2)


def _secret_rng(rows: SiteRows, rng: np.random.Generator, secret: bytes) -> np.random.Generator:
    """Noise that the target could draw again would protect nothing, and it may know the site's name and seed.

    So the rows themselves are hashed in: equal rows give equal payloads, and only who has them all can repeat the draw.
    Ranks are used, so that the unit of a column changes nothing. A table with few distinct rows could be guessed from
    its counts, so there the site's secret is hashed in too.
    """
    ranks = rankdata(np.nan_to_num(np.column_stack([rows.X, rows.outcome]), nan=np.inf), axis=0)
    is_guessable = len(np.unique(ranks @ np.sqrt(2 + np.arange(ranks.shape[1])))) <= _GUESSABLE
    known = rng.bytes(32) + ranks.astype("<f8").tobytes() + rows.treated.tobytes()
    return np.random.default_rng(int.from_bytes(hashlib.sha256(known + secret * is_guessable).digest()))

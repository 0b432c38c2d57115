"""A donor's evidence under differential privacy: a few sums on the study's terms, and nothing fitted to its rows.

Each patient adds one vector. With t = (treated - propensity) / max(propensity, 1 - propensity), u the outcome less the
study's centre over its farthest bound, and f the standardised terms, shortened to length 1, its parts are

    t u,  t u f,  f,  1,  treated,  u or the event,  and for a time its four shares of the periods, halved

Each part is at most 1 long, and is multiplied by the root of its share below. The shares sum to 1, so no vector is
longer than 1. All else here is worked out from the noisy sums and the study, and so costs nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc
from scipy.stats import chi, norm

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import rounded_size
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.time_to_event.hazards import Exposure
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.portable.basis import INDICATOR, SLOPE
from tedma_flwr.portable.evidence import Baseline, CaseMix, Evidence, Guarantee, Scores
from tedma_flwr.portable.follow_up import PERIOD_EDGES, FollowUp
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.reference import Number, Reference
from tedma_flwr.portable.terms import Terms

# The slopes are many and small, so they need most. A part that a study lacks leaves its share to the others.
_SHARES = {"level": 0.22, "slopes": 0.55, "means": 0.08, "rows": 0.04, "treated": 0.05, "outcome": 0.06, "reach": 0.05}
_LONGEST_TERMS = 1.15  # times their usual length: shortening more would lose more signal than it saves noise
_RAREST_LEVEL = 0.05
_USUAL_SHIFT, _USUAL_BASELINE = 0.3, 0.4  # how far sites' means, and the logs of their risks, lie from the study's
_NOT_SCORED = 1e6


@dataclass(frozen=True)
class PrivateSums:
    """All that the study fixes for one comparison.

    `centre` is the usual outcome or, for a time, the events in one horizon at risk. `scale` is a number's standard
    deviation, and `low` and `high` its bounds. From format 3 on, a payload `states_baseline`.
    """

    reference: Reference
    kind: OutcomeKind
    propensity: float
    centre: float
    scale: float
    low: float
    high: float
    states_baseline: bool = False

    def contributions(self, X: Floats, treated: Bools, outcome: Floats, time: Floats | None) -> Floats:
        """Rows by sums. `time` is in horizons."""
        reach = np.zeros((len(X), 0))
        if time is None:
            told = centred = (outcome.clip(self.low, self.high) - self.centre) / self._farthest
        else:
            exposure = Exposure.of(time, outcome > 0, PERIOD_EDGES[:-1])
            told, reach = exposure.events.sum(axis=1), exposure.time / np.diff(PERIOD_EDGES[:-1]) / 2
            centred = (told - self.centre * exposure.time.sum(axis=1)) / self._farthest
        terms = (self.reference.basis.ramps.take(self._terms[0]).values(X) - self._terms[1]) / self._terms[2]
        terms /= np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), self._longest)
        level = (treated - self.propensity) / max(self.propensity, 1 - self.propensity) * centred
        parts = [level, level[:, None] * terms, terms, np.ones(len(X)), treated, told, reach]
        return np.column_stack(parts) * self._weights

    def evidence(self, sums: Floats, noise: float, min_arm: int, epsilon: float, delta: float) -> Evidence | None:
        """From the sums, with noise of that standard deviation. None if they show too few rows in an arm."""
        ends, e = np.cumsum(self._lengths)[:-1], self.propensity
        (level,), slopes, means, (rows,), (treated,), (told,), reach = np.split(sums / self._weights, ends)
        (level_noise,), slope_noise, mean_noise, _, _, (told_noise,), _ = np.split(noise / self._weights, ends)
        if min(treated / max(min_arm, e * rows / 2), (rows - treated) / max(min_arm, (1 - e) * rows / 2)) < 1:
            return None
        working, variance, mean = self._scales(told / rows, told_noise / rows)
        information = rows * e * (1 - e)
        to_effect = self._farthest * max(e, 1 - e) / information / working / self._kept_of_effect
        per_term = self._longest / self._kept_of_terms
        sampling, added = variance / information / working**2, (level_noise * to_effect) ** 2

        shift = means * per_term / rows * _USUAL_SHIFT**2 / (_USUAL_SHIFT**2 + (mean_noise * per_term / rows) ** 2)
        shift, case_mix = np.round(4 * shift.clip(-3, 3)) / 4 + 0.0, CaseMix.like(self.reference)
        places, basis = self._terms[0], self.reference.basis
        is_slope = basis.shape[places] == SLOPE
        case_mix.shift[basis.ramps.column[places][is_slope]] = shift[is_slope]
        # A term whose mean here is not the study's would carry some of the average effect.
        values = (slopes * per_term - shift * level) * to_effect
        score_noise = ((sampling + (slope_noise * per_term * to_effect) ** 2) / (sampling + added) - 1).clip(0)
        follow_up = _follow_up(2 * reach / rows) if len(reach) else None
        baseline = self._baseline(mean, follow_up) if self.states_baseline and self.kind.ratio else None
        return Evidence(
            EffectFunction(Terms.flat(float(level * to_effect))),
            Scores(places, values, score_noise),
            float(sampling + added),
            rounded_size(round(rows)),
            case_mix,
            follow_up=follow_up,
            unit_size=mean if self.kind.ratio and not (self.kind.variance_is_known or baseline) else None,
            baseline=baseline,
            guarantee=Guarantee(epsilon, delta, float(added)),
        )

    def _baseline(self, mean: float, follow_up: FollowUp | None) -> Baseline:
        if follow_up is not None:  # the mean is then the share with an event, which censoring lowers
            mean = -math.expm1(-max(mean, 1e-6) / float(follow_up.reach @ np.diff(PERIOD_EDGES)))
        return Baseline(self.propensity, mean, 0.0, Scores.none(), 0.0, self.propensity, np.zeros(0))

    def _scales(self, told: float, noise: float) -> tuple[float, float, float]:
        """The residual scale, the variance of the centred outcome, and the mean, from the noisy mean of `told`."""
        if isinstance(self.kind, TimeToEvent):
            usual = -math.expm1(-self.centre)
            events = min(_shrunk(told, noise, usual, _USUAL_BASELINE * usual), 1.0)
            return max(events, usual / 5), max(events, usual / 5), events
        spread = _USUAL_BASELINE * (self.centre if self.kind.ratio else self.scale)
        mean = _shrunk(self.centre + told * self._farthest, noise * self._farthest, self.centre, spread)
        if self.kind.ratio is None:
            return 1.0, self.scale**2 + (mean - self.centre) ** 2, mean
        mean = min(max(mean, self.centre / 5), self.high - (self.high - self.centre) / 5)
        working = float(self.kind.effect_scale(np.array([mean]))[0])
        variance = working if self.kind.variance_is_known else (self.scale * mean / self.centre) ** 2
        return working, variance + (mean - self.centre) ** 2, mean

    @cached_property
    def _terms(self) -> tuple[Ints, Floats, Floats]:
        """The slopes and the common levels: their places in the basis, and their means and deviations in the study."""
        basis, covariates = self.reference.basis, self.reference.covariates
        share = np.where(basis.shape == INDICATOR, CaseMix.like(self.reference).share[basis.ramps.column], 0.0)
        scale = np.array([each.scale if isinstance(each, Number) else 1.0 for each in covariates])[basis.covariate]
        is_slope = (basis.shape == SLOPE) & (basis.ramps.low < basis.ramps.high)
        places = np.flatnonzero(is_slope | (np.minimum(share, 1 - share) >= _RAREST_LEVEL))
        return places, share[places], np.where(is_slope, scale, np.sqrt(share * (1 - share)))[places]

    @cached_property
    def _lengths(self) -> list[int]:
        terms = len(self._terms[0])
        return [1, terms, terms, 1, 1, 1, 4 * isinstance(self.kind, TimeToEvent)]

    @cached_property
    def _weights(self) -> Floats:
        shares = np.array(list(_SHARES.values())) * np.greater(self._lengths, 0)
        return np.repeat(np.sqrt(shares / shares.sum()), self._lengths)

    @property
    def _farthest(self) -> float:
        if isinstance(self.kind, TimeToEvent):
            return max(1.0, self.centre)
        return max(self.high - self.centre, self.centre - self.low)

    @property
    def _longest(self) -> float:
        return max(_LONGEST_TERMS * math.sqrt(len(self._terms[0])), 2.0)

    @cached_property
    def _kept_of_terms(self) -> float:
        """The share of a slope that is left after shortening, were the terms normal."""
        lengths = chi.ppf(np.linspace(0.005, 0.995, 100), max(len(self._terms[0]), 1))
        return float(lengths @ np.minimum(lengths, self._longest) / (lengths @ lengths))

    @property
    def _kept_of_effect(self) -> float:
        """The share of an effect that is left after clipping, were a number normal, or an amount gamma."""
        if self.kind.variance_is_known:
            return 1.0
        if self.kind.ratio is None:
            return max(float(np.diff(norm.cdf([self.low, self.high], self.centre, self.scale))[0]), 0.5)
        shape, bound = (self.centre / self.scale) ** 2, self.high * self.centre / self.scale**2
        below = self.centre * gammainc(shape + 1, bound)
        return max(float(below / (below + self.high * (1 - gammainc(shape, bound)))), 0.5)


def _shrunk(noisy: float, noise: float, usual: float, spread: float) -> float:
    return usual + (noisy - usual) * spread**2 / (spread**2 + noise**2)


def _follow_up(reach: Floats) -> FollowUp:
    """No period has a score of its own, so the hazard ratio is the average up to the horizon."""
    coarse = np.append(np.minimum.accumulate(np.round(4 * reach.clip(0, 1)) / 4), 0.0)
    coarse[0] = max(coarse[0], 0.25)
    contrasts = int(np.count_nonzero(coarse)) - 1
    return FollowUp(coarse, np.zeros(contrasts), np.full(contrasts, _NOT_SCORED))

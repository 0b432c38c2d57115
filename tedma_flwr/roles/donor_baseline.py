"""What a donor says of its baseline, from format 3 on. The target needs it to read a ratio, and to apply one."""

import math

import numpy as np
from scipy.special import expit, logit

from tedma_flwr.disclosure.coarse import tidy
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.score_plan import plan_scores
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.evidence import Baseline, CaseMix, Scores
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.reference import Reference
from tedma_flwr.portable.terms import Terms

PROGNOSIS_SHARE = 0.3  # of the budget: a slope of the baseline is four times as precise as one of the effect
_NUMBERS_FOR_TIMING = 6.0  # a smaller budget is better spent on the covariates


def stated_baseline(sample: Sample, budget: LeakBudget) -> tuple[Sample, Baseline, LeakBudget]:
    """The sample as its scores are to be taken, the baseline without its prognosis, and the budget that is left."""
    kind, mean, timing = sample.kind, np.array([sample.mean_outcome]), np.zeros(0)
    treated = tilt = sample.source.treated
    if np.ptp(sample.propensity) > 0 or treated == sample.treated.mean():  # otherwise it is the study's
        treated = tilt = _round_share(treated, len(sample))
    if isinstance(sample, TimedSample):
        sample = sample.anchored(_round_anchor(sample, budget))
        tilt = _round_share(sample.source.tilt, len(sample))
        if budget.numbers >= _NUMBERS_FOR_TIMING:
            shares, events = sample.hazards[:-1] / sample.hazards[:-1].sum(), sample.period_events[:-1].sum()
            # No share of four has a larger sampling error than this noise.
            timing = (shares + 0.5 / math.sqrt(events) * budget.rng.normal(size=len(shares))).round(2).clip(-1, 2)
            budget = budget.less(COARSE_COST * (len(shares) - 1))
    # The precision tells the count of events already. With the very same noise, the mean tells little more.
    toward = -1.0 if kind.steepness(mean)[0] < 0 else 1.0
    noisy = kind.mean(np.round(20 * (kind.link(mean) + toward * math.log(budget.variance_factor))) / 20)[0]
    anchor, cost = sample.source.anchor, COARSE_COST * (1 + budget.covariate_cost)
    baseline = Baseline(treated, _short(noisy), budget.average_noise, Scores.none(), anchor, tilt, timing + 0.0)
    return sample, baseline, budget.less(cost)


def prognosis_scores(
    sample: Sample, reference: Reference, case_mix: CaseMix, policy: Policy, budget: LeakBudget, room: int
) -> Scores:
    """How the baseline changes along at most `room` of the study's terms, with the noise that the budget asks for."""
    terms, noise = plan_scores(sample, reference, case_mix, EffectFunction(Terms.flat()), policy, budget)
    sent = np.sort(np.argsort(noise, kind="stable")[: max(room, 0)])
    terms, noise = terms[sent], noise[sent]
    values = sample.prognosis @ reference.basis.take(terms).standardised(sample.X).values(sample.X) / len(sample)
    return Scores(terms, budget.blurred(values, noise, sample.prognosis_variance, sample), noise)


def _round_anchor(sample: TimedSample, budget: LeakBudget) -> float:
    """The site's own log ratio, in steps of over a standard error; or 0, if the ratio itself is sent with noise."""
    step = 2.0 ** math.ceil(math.log2(max(0.25, 1.5 * math.sqrt(sample.working_variance * budget.variance_factor))))
    return 0.0 if budget.average_noise else float(np.clip(round(sample.anchor / step) * step, -4, 4)) + 0.0


def _round_share(share: float, rows: int) -> float:
    """On the log odds, in steps of about a standard error, and no finer than an eighth."""
    step = 2.0 ** round(math.log2(max(0.125, 1 / math.sqrt(rows * share * (1 - share)))))
    return _short(float(expit(np.clip(round(logit(share) / step) * step, -6, 6))))


def _short(value: float) -> float:
    """Three digits, or three of what a share lacks of 1."""
    return tidy(1 - float(f"{1 - value:.3g}")) if 0.5 < value < 1 else float(f"{value:.3g}")

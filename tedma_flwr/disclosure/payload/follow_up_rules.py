"""What leaves about a donor's follow-up: its coarse reach, and noise on the scores for periods. No event time does."""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST, coarse_step
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.noise_source import rng_for
from tedma_flwr.disclosure.policy import Policy

NOT_SENT = 1e6
_MOST_FOR_PERIODS = 0.3  # of the budget


def coarse_reach(reach: Floats, rows: int, budget: LeakBudget, may_rise: bool) -> tuple[Floats, LeakBudget]:
    """In steps of a quarter or more, or an eighth at a large site; and the budget that is left."""
    step = min(coarse_step(1 / np.sqrt(rows)) / 2, 0.5)
    noise = np.sqrt(reach * (1 - reach).clip(0) / rows) / 2 * rng_for(budget.rng, reach / step).normal(size=len(reach))
    coarse = np.round((reach + noise).clip(0, 1) / step) * step
    coarse = coarse if may_rise else np.minimum.accumulate(coarse)
    coarse[0] = max(coarse[0], step)
    return coarse, budget.less(COARSE_COST * budget.covariate_cost * len(reach))


def period_noise(events: Floats, policy: Policy, budget: LeakBudget) -> tuple[Floats, LeakBudget]:
    """For each contrast among periods with that many events, its noise; and the budget that is left.

    An early difference is the likeliest, so the first contrast comes first. The study's horizon can
    leave a period with one event, so the noise grows as the events on a contrast's smaller side get fewer.
    """
    priority = np.append(1.0, np.full(len(events), 0.5))[: len(events) - 1]
    sent, sent_noise = budget.less((1 - _MOST_FOR_PERIODS) * budget.numbers).score_noise(priority)
    noise = np.full(len(priority), NOT_SENT)
    noise[sent] = sent_noise
    left = budget.less(float(np.sum(1 / (1 + sent_noise))))
    fewer = np.minimum(events[:-1], np.cumsum(events[::-1])[::-1][1:])
    # The level shows in the payload, so it rests on a count that is lowered at random, and moves in doublings.
    fewer = (fewer - np.sqrt(1 + fewer) * np.abs(budget.rng.normal(size=len(fewer)))).clip(1)
    least = 2.0 ** np.ceil(np.log2(2 * max(policy.patients_per_number, policy.min_events) / fewer)) - 1
    return np.maximum(noise, least), left

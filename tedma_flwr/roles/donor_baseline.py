"""What a donor says of its baseline, from format 3 on. The target needs it to read a ratio, and to apply one."""

import math

import numpy as np

from tedma_flwr.disclosure.payload.baseline_rules import noisy_timing, round_anchor, round_share, three_digits
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.estimation.outcomes.anchored import AnchoredSample
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.evidence import Baseline, Scores


def stated_baseline(sample: Sample, budget: LeakBudget) -> tuple[Sample, Baseline, LeakBudget]:
    """The sample as its scores are to be taken, the baseline without its prognosis, and the budget that is left."""
    kind, mean, timing = sample.kind, np.array([sample.mean_outcome]), np.zeros(0)
    treated = tilt = sample.source.treated
    if np.ptp(sample.propensity) > 0 or math.isclose(
        treated, sample.sampling.mean(sample.treated)
    ):  # otherwise it is the study's
        treated = tilt = round_share(treated, sample.effective_size, budget)
    if isinstance(sample, AnchoredSample):
        sample = sample.anchored(round_anchor(sample.anchor, sample.working_variance, budget))
        tilt = round_share(sample.source.tilt, sample.effective_size, budget)
    if sample.timing:
        timing, budget = noisy_timing(*sample.timing, budget)
    # The precision tells the count of events already. With the very same noise, the mean tells little more.
    toward = -1.0 if kind.steepness(mean)[0] < 0 else 1.0
    noisy = kind.mean(np.round(20 * (kind.link(mean) + toward * math.log(budget.variance_factor))) / 20)[0]
    anchor, cost = sample.source.anchor, COARSE_COST * (1 + budget.covariate_cost)
    baseline = Baseline(treated, three_digits(noisy), budget.average_noise, Scores.none(), anchor, tilt, timing)
    return sample, baseline, budget.less(cost)

"""A target with no outcomes of its own. Its sample has its covariates, and the donors' noise and baseline."""

import math
from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.sample import Assumed, Sample
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.portable.follow_up import PERIOD_EDGES, PERIODS

_LEAST_SPREAD = 0.05  # the variance of the log of the sites' baselines, which few donors would underestimate


def blank_sample(
    X: Floats, widths: tuple[int, ...], kind: OutcomeKind, donors: Sequence[Evidence], propensity: float
) -> Sample:
    """Placeholder outcomes carry the donors' usual mean and noise, which set the scales. They get no weight."""
    figures = np.array([_baseline(kind, donor, propensity * (1 - propensity)) for donor in donors]).reshape(-1, 2)
    means, deviations = figures[~np.isnan(figures[:, 0])].T
    if not len(means):
        raise InputError(
            "No donor with enough patients has answered, and a new site has no outcomes to go on. Add donors."
        )
    mean, deviation = float(np.median(means)), float(np.median(deviations))
    spread = max(float(np.var(np.log(means))), _LEAST_SPREAD) if kind.ratio else 0.0
    row, ones = np.arange(len(X)), np.ones(len(X))
    outcome = mean + deviation * np.where(row % 4 < 2, 1.0, -1.0)
    parts = (X, widths, row % 2 == 0, outcome, outcome, None, kind, ones / 2, mean * ones, 0 * ones)
    if not isinstance(kind, TimeToEvent):
        return Sample(*parts, assumed=Assumed(mean, spread))
    expected = np.outer(
        ones, mean * np.diff(PERIOD_EDGES) * np.exp(-mean * PERIOD_EDGES[:-1]) * (np.arange(PERIODS) < 4)
    )
    return TimedSample(*parts, assumed=Assumed(mean, spread), time=ones, observed=expected, expected=expected)


def _baseline(kind: OutcomeKind, donor: Evidence, information: float) -> tuple[float, float]:
    """The mean outcome, or hazard, and the noise in the outcome's units that a donor's precision implies."""
    per_row = max(donor.sampling_variance * donor.size * information, 1e-100)
    if isinstance(kind, TimeToEvent):
        span = 1.0 if kind.is_risk else kind.horizon / 2
        if donor.follow_up is None:
            return -math.log1p(-_risk(per_row / span**2)), math.sqrt(per_row)
        hazard = min(1 / per_row, 1.0) / float(donor.follow_up.reach @ np.diff(PERIOD_EDGES))
        return hazard, span * math.sqrt(math.exp(-hazard) * -math.expm1(-hazard))
    if kind.variance_is_known:
        risk = _risk(per_row if donor.scores is None else 1 / per_row)
        return risk, math.sqrt(risk * (1 - risk))
    if kind.ratio is None:
        return 0.0, math.sqrt(per_row)
    # An amount's noise is about its mean, which is all that a donor without scores shows.
    mean = math.sqrt(per_row) if donor.scores is None else donor.unit_size or math.nan
    return mean, mean * (1.0 if donor.scores is None else math.sqrt(per_row))


def _risk(variance: float) -> float:
    """The risk, up to a half, whose outcome has that variance."""
    return max((1 - math.sqrt(1 - 4 * min(variance, 0.25))) / 2, 1e-3)

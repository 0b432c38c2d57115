"""An outcome that is corrected for censoring, so that whatever works on a plain outcome works on a time to an event.

For the event's indicator, or the time lost to it, Y, and the chance G(t | x, arm) of still being followed at t:

    Y* = event * Y / G(time) + integral of E[Y | time > t, x, arm] dM(t) / G(t)

where M is the censoring martingale. Its mean is right if either G or the model of the hazard is. With no covariates,
each arm's mean is exactly its Kaplan-Meier figure.
"""

import numpy as np

from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.outcomes.time_to_event.hazards import Exposure, relative
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.spells import LEAST_FOLLOWED

_EDGES = np.linspace(0, 1, 17)
_LEAST_CENSORED = 20  # for covariates to be fitted to who was censored


def corrected_outcome(
    time: Floats,
    event: Bools,
    treated: Bools,
    design: Floats,
    family: Ints,
    priors: Floats,
    kind: TimeToEvent,
    sampling: Sampling = SIMPLE,
) -> Floats:
    """Each patient's Y*: for the risk by the horizon, or for the time free of the event. `time` is in horizons."""
    by_horizon, is_censored = event & (time <= 1), ~event & (time < 1)
    followed = np.ones((len(time), len(_EDGES) + 1))  # just before each edge and, last, before the patient's own time
    with_arm, families = np.column_stack([design, treated - treated.mean()]), np.append(family, 0)
    leaving = np.ones(len(time))
    if is_censored.sum() >= _LEAST_CENSORED and design.shape[1] > 1:
        model = Exposure.of(time, is_censored, _EDGES, sampling).regress(with_arm, families, priors)
        leaving = relative(design[:, 1:] @ model.fit.coefficients[1:-1])
    for arm in (treated, ~treated):
        moments = np.column_stack([np.tile(_EDGES, (arm.sum(), 1)), time[arm]])
        cumulative = _censoring_hazard(time[arm], event[arm], leaving[arm], moments, sampling.take(arm))
        followed[arm] = np.exp(-leaving[arm, None] * cumulative).clip(LEAST_FOLLOWED)

    exposure = Exposure.of(time, by_horizon, _EDGES, sampling)
    hazard = relative(with_arm @ exposure.regress(with_arm, families, priors, rounds=1).fit.coefficients)
    del with_arm  # a registry's is large
    surviving = np.exp(-hazard[:, None] * np.append(0, np.cumsum(exposure.rates(hazard) * np.diff(_EDGES))))
    midway = (surviving[:, 1:] + surviving[:, :-1]) / 2 + 1e-100
    if kind.is_risk:
        value, still_to_come = np.ones(len(time)), 1 - surviving[:, -1:] / midway
    else:
        time_alive = (np.cumsum(midway[:, ::-1], axis=1)[:, ::-1] - midway / 2) * _EDGES[1] / midway
        value, still_to_come = 1 - time, 1 - (_EDGES[1:] + _EDGES[:-1]) / 2 - time_alive

    is_at_risk = (time[:, None] >= _EDGES) & ~(event[:, None] & (time[:, None] <= _EDGES))
    is_at_risk[:, 0] = True
    weight = by_horizon / followed[:, -1]
    martingale = -np.diff(is_at_risk / followed[:, :-1], axis=1) - exposure.events * weight[:, None]
    corrected = weight * value + np.sum(still_to_come * martingale, axis=1)
    return np.asarray(corrected if kind.is_risk else kind.of_time_lost(corrected))


def last_followed(time: Floats, event: Bools, treated: Bools) -> float:
    """The latest time up to which both arms keep enough patients in follow-up; infinite if none leaves early."""
    ends = [np.inf]
    for arm in (treated, ~treated):
        moments = np.unique(time[arm])
        after = _censoring_hazard(time[arm], event[arm], np.ones(arm.sum()), np.nextafter(moments, np.inf))
        ends += moments[np.exp(-after) < LEAST_FOLLOWED][:1].tolist()
    return float(min(ends))


def kaplan_meier(time: Floats, event: Bools, weight: Floats, moments: Floats) -> Floats:
    """The weighted share free of the event at each of the `moments`."""
    distinct, place = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, weight)[::-1])[::-1]
    surviving = np.cumprod((1 - np.bincount(place, weight * event) / at_risk).clip(0))
    return np.asarray(np.append(1.0, surviving)[np.searchsorted(distinct, moments, "right")])


def _censoring_hazard(
    time: Floats, event: Bools, relative_hazard: Floats, moments: Floats, sampling: Sampling = SIMPLE
) -> Floats:
    """Cumulative, just before each moment. Of an event and a censoring at one time, the event comes first."""
    distinct, place = np.unique(time, return_inverse=True)
    count, mass = (
        np.cumsum(np.bincount(place, weight)[::-1])[::-1] - np.bincount(place, weight * event)
        for weight in map(sampling.weighted, (np.ones(len(time)), relative_hazard))
    )
    share = np.bincount(place, sampling.weighted((~event).astype(float))) / np.maximum(count, 1e-9)
    steps = -np.log1p(-share.clip(max=1 - 1e-9)) * count / np.maximum(mass, 1e-9)
    return np.asarray(np.append(0.0, np.cumsum(steps))[np.searchsorted(distinct, moments, "left")])

"""The target's outcome in round figures, for a study. They bound a private donor's sums, and show a time's unit."""

import math

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.disclosure.coarse import round_step, rounded, tidy
from tedma_flwr.disclosure.payload.case_mix import nearest_round

_DEVIATIONS = 2.25  # bounds any wider would add more noise than they save signal
_DEVIATIONS_ABOVE_AMOUNT = 3.0
_LEAST_EVENTS = 10.0  # fewer are given as so many, or the rate would show their count
_FEW_EVENTS = 100  # with fewer, a rate is given only as 1, 2 or 5 times a power of ten


def number_figures(outcome: Floats, is_amount: bool) -> dict[str, object]:
    """The centre, scale and range of a number or an amount."""
    clipped = clip_extremes(outcome)
    scale = nearest_round(float(clipped.std()) or 1.0, coarse=len(outcome) < _FEW_EVENTS)
    step = round_step(scale * max(0.25, 6 / math.sqrt(len(outcome))))
    if is_amount:
        centre = nearest_round(float(clipped.mean()), coarse=int(np.count_nonzero(outcome)) < _FEW_EVENTS)
        return {"centre": centre, "scale": scale, "range": (0.0, tidy(centre + _DEVIATIONS_ABOVE_AMOUNT * scale))}
    centre = rounded(float(clipped.mean()), step)
    return {
        "centre": centre,
        "scale": scale,
        "range": (tidy(centre - _DEVIATIONS * scale), tidy(centre + _DEVIATIONS * scale)),
    }


def risk_figures(event: Floats) -> dict[str, object]:
    """The risk of a yes/no outcome."""
    rarer = max(min(event.sum(), len(event) - event.sum()), _LEAST_EVENTS)
    risk = min(nearest_round(rarer / len(event), coarse=rarer < _FEW_EVENTS), 0.5)
    return {"centre": risk if event.mean() <= 0.5 else tidy(1 - risk)}


def time_figures(event: Floats, time: Floats, horizon: float) -> dict[str, object]:
    """The events for each unit of time at risk up to the horizon, and the median follow-up."""
    events = max(float(event[time <= horizon].sum()), _LEAST_EVENTS)
    rate = events / max(float(time.clip(max=horizon).sum()), horizon)
    usual = nearest_round(float(np.median(time)) or horizon, coarse=len(time) < _FEW_EVENTS)
    return {"centre": nearest_round(rate, coarse=events < _FEW_EVENTS), "scale": usual}

"""The part of the summary for a time to an event: both measures, the hazard ratio and the survival curves."""

from dataclasses import replace

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import tidy
from tedma_flwr.estimation.inference import survival_figures
from tedma_flwr.estimation.inference.estimate import Estimate
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.results.design_parts import HazardRatio, Survival, SurvivalCurves
from tedma_flwr.roles.summarising.claims import LEVEL, allowing_for, with_capped_error
from tedma_flwr.roles.summarising.competing_event import describe_competing_event
from tedma_flwr.roles.summarising.fitted_run import Run

_CURVE_STEPS = 10


def describe_survival(run: Run, average: Estimate) -> Survival | None:
    """`average` is the effect by the study's measure. None for any other kind of outcome."""
    sample, kind, averaging, X = run.fit.sample, run.fit.sample.kind, run.fit.borrowed.averaging, run.some_patients
    if not (isinstance(sample, TimedSample) and isinstance(kind, TimeToEvent)):
        return None
    other_kind = replace(kind, effect_on="rmst" if kind.is_risk else "risk")
    other = with_capped_error(survival_figures.network_average(averaging, other_kind, X))
    overall, by_period, ends = survival_figures.hazard_ratios(averaging, X)
    edges = [0.0, *(tidy(end * kind.horizon) for end in ends)]
    p_value = allowing_for(run.comparisons, survival_figures.change_p_value(averaging))
    by_horizon = (sample.recorded > 0) & (sample.time <= 1)
    arms = {} if run.is_blank else {"treated": sample.treated, "control": ~sample.treated}
    return {
        "risk": (average if kind.is_risk else other).copy(),
        "rmst": (other if kind.is_risk else average).copy(),
        "hazard_ratio": _hazard_ratio(0.0, kind.horizon, overall),
        "periods": list(map(_hazard_ratio, edges, edges[1:], by_period)),
        "changes_with_time": {"p_value": p_value, "evident": p_value < LEVEL},
        "events": {name: int(np.sum(by_horizon & arm)) for name, arm in arms.items()},
        "curves": None if run.is_blank else _curves(sample, kind.horizon),
        "competing": describe_competing_event(run),
    }


def _hazard_ratio(start: float, end: float, figures: Floats) -> HazardRatio:
    estimate, low, high = figures.tolist()
    return HazardRatio(start=start, end=end, estimate=estimate, low=low, high=high)


def _curves(sample: TimedSample, horizon: float) -> SurvivalCurves:
    times = [tidy(horizon * step / _CURVE_STEPS) for step in range(1, _CURVE_STEPS + 1)]
    treated, control = survival_figures.survival_curves(sample, np.array([*times[:-1], horizon]) / horizon)
    return {"times": times, "treated": treated.tolist(), "control": control.tolist()}

"""For a time to an event: the average effect by both measures, the hazard ratio, and the target's survival curves."""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import chdtrc

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.inference.estimate import Estimate
from tedma_flwr.estimation.model.averaging import Averaging
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.risk_sets import IN_PERIOD, TO_HORIZON
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.outcomes.time_to_event.timeline import Timeline
from tedma_flwr.portable.follow_up import PERIOD_EDGES

_ROWS = 1000  # enough for an average of a function that has no noise


def network_average(averaging: Averaging, kind: TimeToEvent, X: Floats) -> Estimate:
    """The network model's average effect over these rows, by the measure of that kind."""
    measured = replace(averaging, design=replace(averaging.design, kind=kind))
    centre, draws = (each.mean(axis=0, keepdims=True) for each in measured.posterior(X[:: math.ceil(len(X) / _ROWS)]))
    (low,), (high,) = measured.interval_from(centre, centre, draws, 0.05)
    return Estimate(estimate=float(centre[0]), se=float(draws.std()), low=float(low), high=float(high))


def hazard_ratios(averaging: Averaging, X: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows of estimate, low and high: the average up to the horizon, then each period's; with the periods' ends.

    These are geometric means of patients' own ratios, each counted as far as their event is expected.
    """
    design, timeline = averaging.design, cast(Timeline, averaging.design.course)
    rows = design.on(X)
    risk = design.kind.mean(rows.for_baseline @ averaging.baseline.mean(axis=0))
    common, contrasts = np.average(design.columns_at(rows), axis=0, weights=risk), timeline.contrasts[:-1]
    by_period = np.column_stack([np.tile(common, (len(contrasts), 1)), contrasts])
    share = timeline.events @ IN_PERIOD[:TO_HORIZON, :-1] / timeline.events.sum()
    columns = np.vstack([share @ by_period, by_period])
    estimate, (low, high) = columns @ averaging.centre, np.quantile(columns @ averaging.draws.T, [0.025, 0.975], axis=1)
    ratios = np.exp(np.column_stack([estimate, np.minimum(low, estimate), np.maximum(high, estimate)]).clip(-100, 100))
    return ratios[0], ratios[1:], PERIOD_EDGES[1:-1]


def change_p_value(averaging: Averaging) -> float:
    """Of one hazard ratio up to the horizon: a Wald test on the posterior, whose shrinkage makes it cautious."""
    timeline = cast(Timeline, averaging.design.course)
    changes = averaging.draws[:, -timeline.periods :] @ np.diff(timeline.contrasts[:-1], axis=0).T
    mean = changes.mean(axis=0)
    return float(chdtrc(len(mean), mean @ np.linalg.pinv(np.cov(changes.T)) @ mean))


def survival_curves(sample: TimedSample, moments: Floats) -> tuple[Floats, Floats]:
    """Each arm's share who have not had the event, weighted by inverse propensity. `moments` are in horizons."""
    weight = sample.sampling.weighted(sample.inverse_propensity)
    treated, control = (
        1 - sample.spells.take(arm).incidence(weight[arm], moments) for arm in (sample.treated, ~sample.treated)
    )
    return treated, control

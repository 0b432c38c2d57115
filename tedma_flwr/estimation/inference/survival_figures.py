"""For a time to an event: the average effect by both measures, the hazard ratio, and the target's survival curves."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.inference.estimate import Estimate
from tedma_flwr.estimation.model.averaging import Averaging
from tedma_flwr.estimation.outcomes.time_to_event.censoring import kaplan_meier
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.weights.blends import GatedAverage
from tedma_flwr.portable.follow_up import PERIOD_EDGES

_LARGEST_DIFFERENCE = 1.98  # of the hazards, over their mean: a ratio of 200


def on_measure(averaging: Averaging, kind: TimeToEvent) -> Averaging:
    """The same coefficients, for another measure. Only its `posterior` and `interval_from` mean anything."""
    return replace(averaging, design=replace(averaging.design, kind=kind))


def network_average(averaging: Averaging, X: Floats) -> Estimate:
    """The average effect over these rows, with the network model's interval."""
    centre, draws = (values.mean(axis=0, keepdims=True) for values in averaging.posterior(X))
    columns = averaging.design.effect_columns(averaging.design.on(X))
    effect = np.sum(columns * _coefficients(averaging, X), axis=1).mean(keepdims=True)
    (low,), (high,) = averaging.interval_from(effect, centre, draws, 0.05)
    return Estimate(estimate=float(effect[0]), se=float(draws.std()), low=float(low), high=float(high))


def _coefficients(averaging: Averaging, X: Floats) -> Floats:
    """For each row: those behind the default method's estimate or, as other methods have none, the network model's."""
    if not isinstance(blend := averaging.blend, GatedAverage):
        return np.tile(averaging.centre, (len(X), 1))
    unused = np.zeros((len(X), averaging.design.width))  # the weights depend on X alone
    return np.asarray(blend.apply(X, unused, unused[:, 0])[0] @ blend.coefficients)


def hazard_ratios(averaging: Averaging, X: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows of estimate, low and high: the average up to the horizon, then each period's; with the periods' ends."""
    design, timing = averaging.design, averaging.design.timing
    if timing is None:
        raise ValueError("Only a time to an event has hazard ratios.")
    rows = design.on(X)
    common = rows.working(None, 1.0).mean(axis=0) / rows.shape.mean()
    by_period = np.column_stack([np.tile(common, (len(PERIOD_EDGES) - 2, 1)), timing.contrasts[:-1]])
    share = timing.shares(np.append(np.maximum(timing.reach[:-1], 1e-3), 0.0))[:-1]
    columns = np.vstack([share @ by_period, by_period])
    estimate = columns @ np.average(_coefficients(averaging, X), axis=0, weights=rows.shape)
    low, high = np.quantile(columns @ averaging.draws.T, [0.025, 0.975], axis=1)
    ends = np.minimum(low, estimate), np.maximum(high, estimate)
    difference = np.column_stack([estimate, *ends]).clip(-_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
    ratios = (2 + difference) / (2 - difference)
    return ratios[0], ratios[1:], PERIOD_EDGES[1:-1]


def change_p_value(averaging: Averaging) -> float:
    """Of one hazard ratio up to the horizon: a Wald test on the posterior, whose shrinkage makes it cautious."""
    design, timing = averaging.design, averaging.design.timing
    if timing is None:
        raise ValueError("Only a time to an event has hazard ratios.")
    changes = averaging.draws[:, -design.periods :] @ np.diff(timing.contrasts[:-1], axis=0).T
    mean = changes.mean(axis=0)
    return float(chdtrc(len(mean), mean @ np.linalg.pinv(np.cov(changes.T)) @ mean))


def survival_curves(sample: TimedSample, moments: Floats) -> tuple[Floats, Floats]:
    """Kaplan-Meier, weighted by inverse propensity, for the treated and the control arm. `moments` are in horizons."""
    treated, control = (
        kaplan_meier(sample.time[arm], sample.recorded[arm] > 0, sample.inverse_propensity[arm], moments)
        for arm in (sample.treated, ~sample.treated)
    )
    return treated, control

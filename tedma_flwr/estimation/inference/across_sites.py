"""What all sites' evidence says without the network model's priors: a meta-analysis, and tests of modifiers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import fdtrc

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.inference.estimate import Estimate, Interval, with_interval
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.pooling import Network
from tedma_flwr.portable.basis import BEND, Basis

_ROWS = 200  # enough for the ratio of a difference to a log ratio
_LEAST_PATIENTS, _LEAST_EVENTS = 50, 20  # behind a term, for its test to be trusted
_LEAST_EXCESS, _MOST_EXCESS = 1.05, 2.0  # the target measures a term's excess noise for all sites, and only roughly
_KINDS_APART = 4.5  # spreads: the two halves of one normal group lie 2.6 apart, and of a uniform one 3.5
_BEND_SHARE = 0.2  # of a covariate's level goes to the test of its bends, and the rest to that of its slope


@dataclass(frozen=True)
class RandomEffects:
    """A random-effects meta-analysis. `spread` is the standard deviation of the sites' true effects."""

    average: Estimate
    spread: float
    i_squared: float
    prediction: Interval | None


def target_columns(design: Design, X: Floats) -> Floats:
    """Rows by coefficients: what each adds to a patient's effect on the link scale, on average up to the horizon."""
    over_time = design.course.period_rows(None, design.kind)[0]
    return np.column_stack([design.columns_at(design.on(X)), np.tile(over_time, (len(X), 1))])


def site_averages(network: Network, X: Floats) -> tuple[Floats, Floats]:
    """Each site's own average effect on the link scale and its standard error, for patients like those in X.

    A site's level is left unshrunk. Its pooled slopes carry it from its case mix to theirs.
    """
    means = network.pooled.means
    unexplained = network.score[:, 0] - np.einsum("kj,kj->k", network.information[:, 0], means)
    return means @ _mean_columns(network, X) + unexplained / network.precision, 1 / np.sqrt(network.precision)


def as_differences(network: Network, X: Floats, figures: Sequence[Estimate]) -> list[Estimate]:
    """Averages on the link scale, as differences for the patients in X. None can pass what their baseline allows."""
    design, X = network.design, X[:: math.ceil(len(X) / _ROWS)]
    if design.kind.ratio is None:
        return list(figures)
    shape = (target_columns(design, X) - _mean_columns(network, X)) @ network.pooled.means[0]
    levels = np.array([(each["estimate"], each["low"], each["high"]) for each in figures]).ravel()
    found = network.readings.baseline.outlook.differences(X, shape[:, None] + levels).mean(axis=0)
    return [
        Estimate(
            estimate=estimate, se=abs(ends[1] - ends[0]) / 3.92, low=min(estimate, *ends), high=max(estimate, *ends)
        )
        for estimate, *ends in found.reshape(-1, 3).tolist()
    ]


def _mean_columns(network: Network, X: Floats) -> Floats:
    """A patient counts as far as a change in the ratio would change their outcome."""
    design = network.design
    baseline = design.on(X).for_baseline @ network.readings.baseline.outlook.baseline
    weight = design.kind.effect_scale(design.kind.mean(baseline)) + 1e-100
    return np.asarray(np.average(target_columns(design, X), axis=0, weights=weight))


def classes_of_site(network: Network, X: Floats) -> list[Ints]:
    """The donors, counted from 1, in two groups with the lower effects first, if they clearly are of two kinds.

    They are if the groups' pooled average effects lie apart by several times both their spread and a site's error,
    beyond what the site covariates explain.
    """
    pooled = (network.pooled.means @ _mean_columns(network, X) - network.explained)[1:]
    error = 1 / np.sqrt(np.median(network.precision[1:]))
    order = np.argsort(pooled, kind="stable")
    if len(order) < 4:
        return []
    sums, count = np.cumsum(pooled[order] - pooled.mean())[1:-2], np.arange(2, len(order) - 1)
    low, high = np.split(order, [count[np.argmax(sums**2 / (count * (len(order) - count)))]])
    spread = np.sqrt((len(low) * pooled[low].var() + len(high) * pooled[high].var()) / len(order))
    is_clear = pooled[high].mean() - pooled[low].mean() > max(_KINDS_APART * spread, 1.5 * error)
    return [1 + np.sort(low), 1 + np.sort(high)] if is_clear else []


def random_effects(effects: Floats, errors: Floats) -> RandomEffects:
    """With Paule and Mandel's estimate of the spread. The prediction interval needs three sites."""
    unit, freedom = float(np.median(errors)), len(effects) - 1

    def excess(variance: float) -> float:
        weight = 1 / (errors**2 + variance * unit**2)
        return float(weight @ (effects - np.average(effects, weights=weight)) ** 2 - freedom)

    is_spread = freedom > 0 and excess(0) > 0
    variance = brentq(excess, 0, np.ptp(effects) ** 2 / unit**2 + 1) * unit**2 if is_spread else 0.0
    weight = 1 / (errors**2 + variance)
    average = with_interval(np.average(effects, weights=weight), 1 / np.sqrt(weight.sum()))
    new_site = with_interval(average["estimate"], np.sqrt(variance + average["se"] ** 2), freedom - 1)
    prediction = Interval(low=new_site["low"], high=new_site["high"]) if freedom > 1 else None
    return RandomEffects(
        average, float(np.sqrt(variance)), excess(0) / (excess(0) + freedom) if is_spread else 0.0, prediction
    )


def modifier_p_values(network: Network, basis: Basis, sizes: Floats, sites: Bools) -> dict[int, float]:
    """For each covariate with enough patients behind it, the p-value of its not modifying the working effect.

    These are Wald tests in one regression over those `sites`, each with its own level. They do not allow for the number
    of covariates.
    """
    terms = slice(1, 1 + len(basis))
    information, score = network.information[sites], network.score[sites]
    along_level = information[:, terms, 0] / information[:, :1, 0]
    beyond_level = information[:, terms, terms].diagonal(axis1=1, axis2=2) - along_level * information[:, terms, 0]
    patients = sizes[sites] @ (beyond_level / information[:, :1, 0])
    tested = (patients >= _LEAST_PATIENTS) & ~network.rare
    if network.design.kind.counts_events:
        tested &= 4 * beyond_level.sum(axis=0) >= _LEAST_EVENTS
    total = information[:, terms, terms].sum(axis=0) - along_level.T @ information[:, terms, 0]
    total_score = score[:, terms].sum(axis=0) - along_level.T @ score[:, 0]

    inflation = np.sqrt(network.excess_noise.clip(_LEAST_EXCESS, _MOST_EXCESS))

    def tests(fitted: Bools, of_interest: Bools) -> dict[int, float]:
        matrix = total[np.ix_(fitted, fitted)]
        covariance = np.linalg.inv(matrix + 1e-6 * np.diag(matrix.diagonal()))
        slopes = covariance @ total_score[fitted]
        covariance *= np.outer(inflation[fitted], inflation[fitted])
        covariance += np.diag(network.baseline_variance[terms][fitted])
        p_values = {}
        for covariate in np.unique(basis.covariate[fitted & of_interest]).tolist():
            its = ((basis.covariate == covariate) & of_interest)[fitted]
            statistic = slopes[its] @ np.linalg.solve(covariance[np.ix_(its, its)], slopes[its]) / its.sum()
            freedom = max(patients[fitted][its].min() - fitted.sum(), 10)
            p_values[covariate] = float(fdtrc(its.sum(), freedom, max(statistic, 0.0)))
        return p_values

    is_bend = basis.shape == BEND
    sloping, bending = tests(tested & ~is_bend, ~is_bend), tests(tested, is_bend)
    return {
        covariate: min(1.0, p / (1 - _BEND_SHARE), bending[covariate] / _BEND_SHARE) if covariate in bending else p
        for covariate, p in sloping.items()
    }

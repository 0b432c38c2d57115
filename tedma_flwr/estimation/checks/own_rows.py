"""What the target's own rows say, with no trust in any donor: averages of pseudo-outcomes, and held-out checks."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.inference.estimate import Estimate, mean_of, with_interval, with_sandwich, within
from tedma_flwr.estimation.sample import Sample

_MOST_GROUPS = 4
_LEAST_PATIENTS, _LEAST_IN_ARM = 40, 3
_FOLD_DEPENDENCE = (
    1.3  # fitted so that the interval holds its level from 25 rows up; it adds 4% to the variance at 1,000
)
_FEW_EVENTS = 5


def informative_patients(sample: Sample) -> int:
    """As how many patients the rows count in a test: twice the smaller arm or, if fewer, twice the events."""
    smaller_arm = int(min(map(sample.sampling.size, (sample.treated, ~sample.treated))))
    return 2 * min(smaller_arm, smaller_arm if (events := sample.events_that_tell) is None else int(events))


def can_compare(sample: Sample) -> bool:
    """Whether each arm has outcomes enough to show its own noise, and to spare a row for a fold."""
    arms = GroupMinimums(np.array([sample.treated, ~sample.treated]), (_LEAST_IN_ARM,) * 2, sample.sampling)
    return not sample.assumed and arms.allows()


def can_check(sample: Sample) -> bool:
    """Whether the rows are enough for the checks on held-out rows to hold their level."""
    return informative_patients(sample) >= _LEAST_PATIENTS


def doubly_robust_effect(sample: Sample, carried_over: Floats | None = None) -> Estimate:
    """The mean of its pseudo-outcomes, or of those that were `carried_over` to other patients.

    For a risk, an arm that happens to have no event still has the variance of one.
    """
    pseudo_outcomes = sample.aipw_scores if carried_over is None else carried_over
    least, kind, sampling = sample.least_variance, sample.kind, sample.sampling
    if kind.is_risk:
        for arm in (sample.treated, ~sample.treated):
            rows, outcome = sampling.size(arm), sample.outcome[arm]
            risk = float(np.clip((sampling.take(arm).mean(outcome) * rows + 0.5) / (rows + 1), 0, 1))
            seen = (outcome.sum() + 0.5) / (len(outcome) + 1)
            least += risk * (1 - risk) / rows * (min(seen, 1 - seen) * len(outcome) < _FEW_EVENTS)
    # Each fold's values rest on the other folds' rows, so they are not quite independent.
    cross_fitted = sampling.variance_of_mean(pseudo_outcomes) * (1 + _FOLD_DEPENDENCE / np.sqrt(len(sample)))
    found = mean_of(pseudo_outcomes, max(least, cross_fitted), sampling, sampling.freedom(sample.treated))
    return within(found, -kind.largest_effect, kind.largest_effect)


def borrowing_gain(sample: Sample, held_out: HeldOut) -> Estimate:
    """By how much borrowing lowers the mean squared error of the effect: the fall in R-loss, in those units."""
    fall = sample.r_loss(held_out.local) - sample.r_loss(held_out.borrowed)
    return mean_of(
        fall / np.mean(sample.treatment_residual**2), sampling=replace(sample.sampling, weight=None)
    )  # a loss is weighted


def ranking_p_value(sample: Sample, held_out: HeldOut) -> float | None:
    """The one-sided p-value of the held-out estimates saying nothing about who benefits more, if it can be had."""
    if not can_check(sample):
        return None
    products = np.zeros(len(sample))
    for number in np.unique(held_out.fold):
        inside = held_out.fold == number
        estimate, values = held_out.borrowed[inside], sample.aipw_scores[inside]
        if np.ptp(estimate) > 1e-6 * np.sqrt(sample.average_variance):
            products[inside] = np.multiply(*map(sample.sampling.take(inside).centred, (estimate, values)))
    products = sample.sampling.weighted(products)
    # Twice the variance, as each fold's estimates rest on the others' values.
    spread = np.sqrt(2) * sample.sampling.error_of_sum(products)
    return float(ndtr(-products.sum() / spread)) if spread else 1.0


def quantiles_in_folds(sample: Sample, held_out: HeldOut) -> Floats:
    """Of the held-out estimates, by fold: across folds, a high one would only mark a fold of low outcomes."""
    quantile = np.empty(len(sample))
    for number in np.unique(held_out.fold):
        inside = held_out.fold == number
        values = (held_out.borrowed[inside] / np.sqrt(sample.average_variance)).round(6)
        ordered = np.sort(values)  # equal estimates share a group
        quantile[inside] = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (
            2 * len(values)
        )
    return quantile


def effects_by_group(sample: Sample, held_out: HeldOut, policy: Policy) -> list[tuple[Bools, Estimate]]:
    """The rows of each quantile group of the held-out estimate, lowest first, and their average effect."""
    quantile = quantiles_in_folds(sample, held_out)
    for count in range(_MOST_GROUPS, 1, -1):
        groups = [np.floor(quantile * count) == number for number in range(count)]
        if all(sample.arm_minimums(policy).allows(rows) for rows in groups):
            bound = sample.kind.largest_effect
            return [(rows, within(_group_mean(sample, rows), -bound, bound)) for rows in groups]
    return []


def _group_mean(sample: Sample, rows: Bools) -> Estimate:
    """Each fold's groups rest on the other folds' values. That can double the variance of a group less the whole."""
    sampling = sample.sampling.take(rows)
    plain, freedom = mean_of(sample.aipw_scores[rows], sampling=sampling), min(rows.sum() - 1, sampling.freedom())
    return with_interval(plain["estimate"], plain["se"] * np.sqrt(2 - rows.mean()), freedom)


@dataclass(frozen=True)
class RuleValue:
    """The mean outcome under a rule, the share that it treats, and by how much the borrowed rule's mean is higher.

    That difference is net of the cost of treating. `followers` are the rows whose arm follows the rule.
    """

    value: Estimate
    treats: float
    borrowed_minus_this: Estimate
    followers: Bools = field(compare=False)


def rule_values(sample: Sample, held_out: HeldOut, benefit: Benefit, policy: Policy) -> dict[str, RuleValue]:
    """The paper's formula: the mean outcome, weighted by inverse propensity, of the rows whose arm follows the rule.

    A rule that too few rows follow is left out. The observed assignment's value is the plain mean. A rule that
    differs from another for only a few rows is evaluated as that one: the difference would give away their outcomes.
    """
    everyone, sampling = np.ones(len(sample), bool), sample.sampling
    rules = {"observed": sample.treated, "treat_all": everyone, "treat_none": ~everyone}
    for name, estimate in (("borrowed", held_out.borrowed), ("local", held_out.local)):
        treats = benefit.choose(estimate[:, None]) > 0
        rules[name] = next((near for near in rules.values() if np.sum(near != treats) < policy.min_arm), treats)
    values, influence = {}, {}
    for name, treats in rules.items():
        weight = everyone * 1.0 if name == "observed" else (treats == sample.treated) * sample.inverse_propensity
        if np.count_nonzero(weight := sampling.weighted(weight)) >= policy.min_arm:
            values[name] = float(weight @ sample.outcome / weight.sum())
            influence[name] = weight * (sample.outcome - values[name]) / weight.sum()
    if "borrowed" not in values:
        return {}
    return {
        name: RuleValue(
            within(with_sandwich(value, influence[name], sampling), *sample.kind.outcome_bounds),
            sampling.mean(rules[name]),
            with_sandwich(
                values["borrowed"]
                - value
                + benefit.cost(sampling.mean(rules["borrowed"]) - sampling.mean(rules[name])),
                influence["borrowed"] - influence[name],
                sampling,
            ),
            rules[name] == sample.treated,
        )
        for name, value in values.items()
    }

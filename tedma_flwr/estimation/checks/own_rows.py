"""What the target's own rows say, with no trust in any donor: averages of pseudo-outcomes, and held-out checks."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.inference.estimate import Estimate, mean_of, with_interval, within
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.sample import Sample

_MOST_GROUPS = 4
_LEAST_PATIENTS, _LEAST_IN_ARM = 40, 3
_FOLD_DEPENDENCE = (
    1.3  # fitted so that the interval holds its level from 25 rows up; it adds 4% to the variance at 1,000
)
_FEW_EVENTS = 5


def informative_patients(sample: Sample) -> int:
    """As how many patients the rows count in a test: twice the smaller arm or, if fewer, twice the events."""
    smaller_arm = int(min(sample.treated.sum(), (~sample.treated).sum()))
    if isinstance(sample, TimedSample):
        return 2 * min(smaller_arm, int(np.sum(sample.recorded[sample.time <= 1])))
    return 2 * min(smaller_arm, sample.events.count if sample.events else smaller_arm)


def can_compare(sample: Sample) -> bool:
    """Whether each arm has outcomes enough to show its own noise, and to spare a row for a fold."""
    return not sample.assumed and min(sample.treated.sum(), (~sample.treated).sum()) >= _LEAST_IN_ARM


def can_check(sample: Sample) -> bool:
    """Whether the rows are enough for the checks on held-out rows to hold their level."""
    return informative_patients(sample) >= _LEAST_PATIENTS


def doubly_robust_effect(sample: Sample, carried_over: Floats | None = None) -> Estimate:
    """The mean of its pseudo-outcomes, or of those that were `carried_over` to other patients.

    For a risk, an arm that happens to have no event still has the variance of one.
    """
    pseudo_outcomes = sample.aipw_scores if carried_over is None else carried_over
    least, kind = 0.0, sample.kind
    if kind.is_risk:
        for arm in (sample.treated, ~sample.treated):
            risk = np.array([(sample.outcome[arm].sum() + 0.5) / (arm.sum() + 1)]).clip(0, 1)
            least += float(risk[0] * (1 - risk[0]) / arm.sum()) * (min(risk[0], 1 - risk[0]) * arm.sum() < _FEW_EVENTS)
    # Each fold's values rest on the other folds' rows, so they are not quite independent.
    cross_fitted = pseudo_outcomes.var(ddof=1) / len(sample) * (1 + _FOLD_DEPENDENCE / np.sqrt(len(sample)))
    return within(mean_of(pseudo_outcomes, max(least, cross_fitted)), -kind.largest_effect, kind.largest_effect)


def borrowing_gain(sample: Sample, held_out: HeldOut) -> Estimate:
    """By how much borrowing lowers the mean squared error of the effect: the fall in R-loss, in those units."""
    fall = sample.r_loss(held_out.local) - sample.r_loss(held_out.borrowed)
    return mean_of(fall / np.mean(sample.treatment_residual**2))


def ranking_p_value(sample: Sample, held_out: HeldOut) -> float | None:
    """The one-sided p-value of the held-out estimates saying nothing about who benefits more, if it can be had."""
    if not can_check(sample):
        return None
    products = np.zeros(len(sample))
    for number in np.unique(held_out.fold):
        inside = held_out.fold == number
        estimate, values = held_out.borrowed[inside], sample.aipw_scores[inside]
        if np.ptp(estimate) > 1e-6 * np.sqrt(sample.average_variance):
            products[inside] = (estimate - estimate.mean()) * (values - values.mean())
    spread = np.sqrt(2 * products @ products)  # twice the variance, as each fold's estimates rest on the others' values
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
        if all(group_minimums(policy, sample.treated).allows(rows) for rows in groups):
            bound = sample.kind.largest_effect
            return [
                (rows, within(_group_mean(sample.aipw_scores[rows], rows.mean()), -bound, bound)) for rows in groups
            ]
    return []


def _group_mean(values: Floats, share: float) -> Estimate:
    """Each fold's groups rest on the other folds' values. That can double the variance of a group less the whole."""
    plain = mean_of(values)
    return with_interval(plain["estimate"], plain["se"] * np.sqrt(2 - share), len(values) - 1)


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
    everyone = np.ones(len(sample), bool)
    rules = {"observed": sample.treated, "treat_all": everyone, "treat_none": ~everyone}
    for name, estimate in (("borrowed", held_out.borrowed), ("local", held_out.local)):
        treats = benefit.choose(estimate[:, None]) > 0
        rules[name] = next((near for near in rules.values() if np.sum(near != treats) < policy.min_arm), treats)
    values, influence = {}, {}
    for name, treats in rules.items():
        weight = everyone * 1.0 if name == "observed" else (treats == sample.treated) * sample.inverse_propensity
        if np.count_nonzero(weight) >= policy.min_arm:
            values[name] = float(weight @ sample.outcome / weight.sum())
            influence[name] = weight * (sample.outcome - values[name]) / weight.sum()
    if "borrowed" not in values:
        return {}
    return {
        name: RuleValue(
            within(with_interval(value, float(np.linalg.norm(influence[name]))), *sample.kind.outcome_bounds),
            float(rules[name].mean()),
            with_interval(
                values["borrowed"] - value + benefit.cost(float(rules["borrowed"].mean() - rules[name].mean())),
                float(np.linalg.norm(influence["borrowed"] - influence[name])),
            ),
            rules[name] == sample.treated,
        )
        for name, value in values.items()
    }

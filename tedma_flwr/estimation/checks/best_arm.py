"""The rule that picks an arm for each patient, scored on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.adjustment.nuisance import Propensity
from tedma_flwr.estimation.adjustment.preparation import Observed
from tedma_flwr.estimation.checks.all_arms import could_have_any_arm, odds_at
from tedma_flwr.estimation.checks.held_out import HELD_OUT_DRAWS
from tedma_flwr.estimation.comparisons import joined
from tedma_flwr.estimation.inference.estimate import Estimate, with_interval, within
from tedma_flwr.estimation.sample import FOLDS
from tedma_flwr.estimation.target_fit import TargetFit


@dataclass(frozen=True)
class ArmRules:
    """For the `patients` whom every comparison could use: their `arm` and the arm `chosen`, 0 for the control.

    `values` are the mean outcomes under that rule and then under each arm for all, and `gains` the rule's less each.
    """

    patients: Ints
    arm: Ints
    chosen: Ints
    values: list[Estimate]
    gains: list[Estimate]


def score_best_arm(
    fits: Sequence[TargetFit],
    patients: Sequence[Ints],
    donor_keys: Sequence[Sequence[int]],
    propensities: Sequence[Propensity],
    higher_is_better: bool,
    least_rows: int,
) -> ArmRules:
    """`patients` numbers the rows of each fit's sample, so that a control patient has one number in all.

    The value of a rule is the mean outcome, weighted by inverse propensity, of the rows whose arm follows it. A rule
    that picks one arm for all but under `least_rows` is scored as that arm: the difference would give their outcomes.
    """
    count, rng = 1 + max(int(numbers.max()) for numbers in patients), np.random.default_rng(fits[0].seed)
    X, arm, outcome = np.zeros((count, fits[0].sample.X.shape[1])), np.full(count, -1), np.zeros(count)
    times_seen = np.zeros(count, np.int64)
    for number, (fit, numbers) in enumerate(zip(fits, patients, strict=True), start=1):
        X[numbers], arm[numbers], outcome[numbers] = fit.sample.X, number * fit.sample.treated, fit.sample.outcome
        times_seen[numbers] += 1
    is_used = ((arm > 0) | (times_seen == len(fits))) & could_have_any_arm(fits, X)
    fold, effects = np.empty(count, np.int64), np.zeros((count, 1 + len(fits)))
    fold[np.lexsort((rng.random(count), arm))] = np.arange(count) % FOLDS
    for out in range(FOLDS):
        samples = [
            Observed.behind(fit.sample).take(fold[numbers] != out).sample(propensity, rng)
            for fit, numbers, propensity in zip(fits, patients, propensities, strict=True)
        ]
        again = [
            replace(fit, sample=part, draws=HELD_OUT_DRAWS, jointly=None)
            for fit, part in zip(fits, samples, strict=True)
        ]
        for number, fit in enumerate(joined(again, donor_keys), start=1):
            effects[fold == out, number] = fit.borrowed.averaging.decompose(X[fold == out]).effect
    chosen = np.argmax(effects if higher_is_better else -effects, axis=1)[is_used]
    if np.sum(chosen != (commonest := np.bincount(chosen).argmax())) < least_rows:
        chosen = np.full(len(chosen), commonest)
    weight = _inverse_propensity(fits, patients, X, arm)[is_used]
    arm, outcome = arm[is_used], outcome[is_used]

    scored = []
    for follows in (chosen == arm, *(arm == each for each in range(1 + len(fits)))):
        share = weight * follows / max(weight @ follows, 1e-100)
        scored.append((share @ outcome, share * (outcome - share @ outcome)))
    bounds = fits[0].sample.kind.outcome_bounds
    values = [within(with_interval(value, float(np.linalg.norm(each))), *bounds) for value, each in scored]
    gains = [
        with_interval(scored[0][0] - value, float(np.linalg.norm(scored[0][1] - each))) for value, each in scored[1:]
    ]
    return ArmRules(np.flatnonzero(is_used), arm, chosen, values, gains)


def _inverse_propensity(fits: Sequence[TargetFit], patients: Sequence[Ints], X: Floats, arm: Ints) -> Floats:
    odds = np.column_stack([np.ones(len(X)), *(odds_at(fit, X) for fit in fits)])
    for number, (fit, numbers) in enumerate(zip(fits, patients, strict=True), start=1):
        odds[numbers, number] = fit.sample.propensity / (1 - fit.sample.propensity)
    return np.asarray(odds.sum(axis=1) / odds[np.arange(len(X)), arm])

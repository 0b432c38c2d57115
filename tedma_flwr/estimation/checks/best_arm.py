"""Rules that pick among several arms, evaluated on held-out rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.adjustment.nuisance import Propensity
from tedma_flwr.estimation.adjustment.preparation import Observed
from tedma_flwr.estimation.checks.all_arms import could_have_any_arm, odds_at
from tedma_flwr.estimation.checks.held_out import HELD_OUT_DRAWS
from tedma_flwr.estimation.checks.rule_value import ArmRules, Assigned
from tedma_flwr.estimation.comparisons import joined
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.decisions.guideline import ROWS_IN_A_REPEAT, effects_at, guideline_for
from tedma_flwr.estimation.decisions.small_tree import enough_rows
from tedma_flwr.estimation.sample import FOLDS
from tedma_flwr.estimation.target_fit import TargetFit


def evaluate_among_arms(
    fits: Sequence[TargetFit],
    patients: Sequence[Ints],
    donor_keys: Sequence[Sequence[int]],
    propensities: Sequence[Propensity],
    benefit: Benefit,
    least_rows: int,
    sampling: Sampling,
) -> tuple[ArmRules, ArmRules]:
    """The rule that picks each patient's best arm, and the small tree, for the patients whom all comparisons can use.

    `patients` numbers the rows of each fit's sample, so that a control patient has one number in all. The
    `sampling` goes by those numbers.
    """
    count, rng = 1 + max(int(numbers.max()) for numbers in patients), np.random.default_rng(fits[0].seed)
    X, arm, outcome = np.zeros((count, fits[0].sample.X.shape[1])), np.full(count, -1), np.zeros(count)
    times_seen = np.zeros(count, np.int64)
    for number, (fit, numbers) in enumerate(zip(fits, patients, strict=True), start=1):
        X[numbers], arm[numbers], outcome[numbers] = fit.sample.X, number * fit.sample.treated, fit.sample.outcome
        times_seen[numbers] += 1
    is_used = ((arm > 0) | (times_seen == len(fits))) & could_have_any_arm(fits, X)
    sampling = sampling.take(slice(count))
    fold, effects = sampling.folds(arm, rng, FOLDS), np.zeros((count, len(fits)))
    by_tree, some = (
        np.zeros(count, np.int64),
        enough_rows(sampling.take(is_used).stand_ins(X[is_used]), ROWS_IN_A_REPEAT),
    )
    for out in np.unique(fold):
        samples = [
            Observed.of(fit.sample).take(fold[numbers] != out).sample(propensity, rng)
            for fit, numbers, propensity in zip(fits, patients, propensities, strict=True)
        ]
        again = [
            replace(fit, sample=part, draws=HELD_OUT_DRAWS, jointly=None, is_check=True)
            for fit, part in zip(fits, samples, strict=True)
        ]
        models = [fit.borrowed.averaging for fit in joined(again, donor_keys)]
        effects[fold == out] = np.column_stack([effects_at(model, X[fold == out]) for model in models])
        tree = guideline_for([effects_at(model, some) for model in models], some, fits[0].sample.widths, benefit)
        by_tree[fold == out] = tree.choose(X[fold == out])
    weight, bounds = _inverse_propensity(fits, patients, X, arm), fits[0].sample.kind.outcome_bounds
    assigned = Assigned(
        np.flatnonzero(is_used),
        arm[is_used],
        weight[is_used],
        outcome[is_used],
        1 + len(fits),
        bounds,
        sampling.take(is_used),
    )
    best = assigned.evaluate(benefit.choose(effects[is_used]), benefit, least_rows)
    return best, assigned.evaluate(by_tree[is_used], benefit, least_rows, [best.chosen])


def _inverse_propensity(fits: Sequence[TargetFit], patients: Sequence[Ints], X: Floats, arm: Ints) -> Floats:
    odds = np.column_stack([np.ones(len(X)), *(odds_at(fit, X) for fit in fits)])
    for number, (fit, numbers) in enumerate(zip(fits, patients, strict=True), start=1):
        odds[numbers, number] = fit.sample.propensity / (1 - fit.sample.propensity)
    return np.asarray(odds.sum(axis=1) / odds[np.arange(len(X)), arm])

"""A donor's scores as they leave: planned within its budget, bounded for each row, and with their noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.disclosure.payload.bounded_scores import Scoring, bounded_scores
from tedma_flwr.disclosure.payload.fitted_features import features_of
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.product_plan import plan_products
from tedma_flwr.disclosure.payload.score_plan import plan_scores
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.r_learner import left_by
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.evidence import CaseMix, Scores
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.products import Products, factors_of, standard_products
from tedma_flwr.portable.reference import Reference
from tedma_flwr.portable.terms import Terms

PROGNOSIS_SHARE = 0.3  # of the budget: a slope of the baseline is four times as precise as one of the effect


def sent_scores(
    sample: Sample,
    function: EffectFunction,
    reference: Reference,
    case_mix: CaseMix,
    policy: Policy,
    budget: LeakBudget,
    with_prognosis: bool,
    with_products: bool,
) -> tuple[Scores, Scores, Products]:
    """Those of the effect that `function` leaves; and if asked for, those of the baseline and those on products."""
    set_aside = PROGNOSIS_SHARE * budget.numbers * with_prognosis
    terms, noise, left = plan_scores(sample, reference, case_mix, function, policy, budget.less(set_aside))
    prognostic, their_noise, taken = terms[:0], noise[:0], int(np.count_nonzero(noise))
    if with_prognosis:
        flat, left = EffectFunction(Terms.flat()), replace(left, numbers=left.numbers + set_aside)
        before = max(function.parameters, 1) - 1 + taken
        prognostic, their_noise, left = plan_scores(sample, reference, case_mix, flat, policy, left, before)
    left = left if with_products else left.less(left.numbers)
    pairs, pair_noise = plan_products(sample, reference, case_mix, function, policy, left, taken + len(prognostic))

    def standardised(places: Ints, weight: Floats) -> Callable[[slice], Floats]:
        columns = reference.basis.take(places).standardised(sample.X, weight)
        return lambda rows: columns.values(sample.X[rows])

    squares, fitted = sample.treatment_residual**2, features_of(function, sample.X)
    terms_at, products = (
        standardised(terms, squares),
        standard_products(factors_of(reference), pairs, sample.X, squares),
    )

    def columns_at(rows: slice) -> Floats:
        return np.hstack([terms_at(rows), products[rows]])

    parts = [Scoring(columns_at, sample.influence, fitted, np.append(noise, pair_noise), left_by(function, sample))]
    if len(prognostic):
        weight = sample.root_weight**2
        pull = weight * sample.sampling.centred(sample.prognosis) / len(sample)
        parts.append(Scoring(standardised(prognostic, weight), weight, fitted[:, :1], their_noise, pull))
    (values, effect), *baseline = bounded_scores(parts, budget.most_leverage)
    values = budget.blurred(values, effect.added, sample.working_variance, sample)
    (values, pair_values), (noise, pair_noise) = (np.split(each, [len(terms)]) for each in (values, effect.noise))
    scores, prognosis = Scores(terms, values, noise), Scores.none()
    for slopes, part in baseline:
        prognosis = Scores(
            prognostic, budget.blurred(slopes, part.added, sample.prognosis_variance, sample), part.noise
        )
    return scores, prognosis, Products(pairs, pair_values, pair_noise)

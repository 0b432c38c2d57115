"""A donor's scores as they leave: planned within its budget, bounded for each row, and with their noise."""

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.disclosure.payload.fitted_features import features_of
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.leverage import Sums, bounded
from tedma_flwr.disclosure.payload.score_plan import plan_scores
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.r_learner import term_scores
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.evidence import CaseMix, Scores
from tedma_flwr.portable.model import EffectFunction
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
) -> tuple[Scores, Scores]:
    """Those of the effect that `function` leaves, and those of the baseline, which are none unless asked for."""
    for_effects = budget.less(PROGNOSIS_SHARE * budget.numbers * with_prognosis)
    terms, noise = plan_scores(sample, reference, case_mix, function, policy, for_effects)
    prognostic, their_noise = terms[:0], noise[:0]
    if with_prognosis:
        told, flat = 1 / (1 + noise[noise > 0]), EffectFunction(Terms.flat())
        taken = max(function.parameters, 1) - 1 + len(told)
        prognostic, their_noise = plan_scores(sample, reference, case_mix, flat, policy, budget.less(told.sum()), taken)

    def standardised(places: Ints, weight: Floats) -> Floats:
        return reference.basis.take(places).standardised(sample.X, weight).values(sample.X)

    sampling, ones = sample.sampling, np.ones(len(sample))
    weight = sampling.weighted(ones)
    parts = [
        Sums(
            standardised(terms, sample.treatment_residual**2), sample.influence, features_of(function, sample.X), noise
        )
    ]
    parts += [Sums(standardised(prognostic, weight), weight, ones[:, None], their_noise)] * bool(len(prognostic))
    effect, *baseline = bounded(parts, budget.most_leverage)
    values = budget.blurred(term_scores(sample, function, effect.terms), effect.added, sample.working_variance, sample)
    scores, prognosis = Scores(terms, values, effect.noise), Scores.none()
    for part in baseline:
        slopes = weight * sampling.centred(sample.prognosis) @ part.terms / len(sample)
        prognosis = Scores(
            prognostic, budget.blurred(slopes, part.added, sample.prognosis_variance, sample), part.noise
        )
    return scores, prognosis

"""A donor's scores as they leave: planned within its budget, bounded for each row, and with their noise."""

from collections.abc import Callable

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.disclosure.payload.bounded_scores import Scoring, bounded_scores
from tedma_flwr.disclosure.payload.fitted_features import features_of
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.score_plan import plan_scores
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.r_learner import left_by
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

    def standardised(places: Ints, weight: Floats) -> Callable[[slice], Floats]:
        columns = reference.basis.take(places).standardised(sample.X, weight)
        return lambda rows: columns.values(sample.X[rows])

    terms_at, fitted = standardised(terms, sample.treatment_residual**2), features_of(function, sample.X)
    parts = [Scoring(terms_at, sample.influence, fitted, noise, left_by(function, sample))]
    if len(prognostic):
        weight = sample.root_weight**2
        pull = weight * sample.sampling.centred(sample.prognosis) / len(sample)
        parts.append(Scoring(standardised(prognostic, weight), weight, fitted[:, :1], their_noise, pull))
    (values, effect), *baseline = bounded_scores(parts, budget.most_leverage)
    values = budget.blurred(values, effect.added, sample.working_variance, sample)
    scores, prognosis = Scores(terms, values, effect.noise), Scores.none()
    for slopes, part in baseline:
        prognosis = Scores(
            prognostic, budget.blurred(slopes, part.added, sample.prognosis_variance, sample), part.noise
        )
    return scores, prognosis

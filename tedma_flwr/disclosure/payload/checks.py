"""The policy's checks: on the rows before fitting, and on the finished model just before it is sealed."""

from dataclasses import replace

import numpy as np

from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import RoundGrid, rounded_size
from tedma_flwr.disclosure.groups import Events, GroupMinimums, group_minimums, ramp_sides
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.product_plan import pairs_stand
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.payload.sampling_rules import is_too_uneven
from tedma_flwr.disclosure.payload.score_plan import BLURRED, stands_on_enough
from tedma_flwr.disclosure.policy import Policy, most_parameters
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.evidence import Evidence, Scores
from tedma_flwr.portable.model import UNBOUNDED, EffectFunction, Pickled, PortableModel
from tedma_flwr.portable.reference import Number, Reference


def refusal_for(
    treated: Bools, events: Events | None, policy: Policy, sends: bool = True, sampling: Sampling = SIMPLE
) -> Refusal | None:
    """Why no model may be fitted to these rows, if so. More is asked of a site that `sends` its model."""
    if not group_minimums(policy, treated, sampling=replace(sampling, cluster=None)).allows():
        return Refusal("too-few-rows", policy.min_arm)
    if not group_minimums(policy, treated, sampling=sampling).spans_clusters():
        return Refusal("too-few-clusters")
    if sends and is_too_uneven(sampling):
        return Refusal("uneven-weights")
    if events and sends:  # an effect on a time or a cost also tells who had any event
        events = replace(events, is_two_valued=True)
    if events and (
        events.size(sampling) < policy.min_events
        or (sends and not group_minimums(policy, treated, events, sampling=sampling).allows())
    ):
        return Refusal("too-few-events", policy.min_events)
    return None


def broken_rule(
    model: Evidence | PortableModel | Pickled, rows: SiteRows, reference: Reference, policy: Policy, budget: LeakBudget
) -> Refusal | None:
    """The first rule that the model breaks on the site's rows, whichever learner made it."""
    if isinstance(model, Pickled):
        return None if policy.allow_pickle else Refusal("no-pickle")
    function, arms = model.function, rows.arm_minimums(policy)
    scored = _scores_in(model)
    term, value, noise = (np.concatenate([vars(each)[name] for each in scored]) for name in ("term", "value", "noise"))
    least = np.full(len(reference.basis), np.inf)
    np.minimum.at(least, term, noise)
    if not (
        _stands(function, rows.X, reference, rows.minimums(policy), rows.minimums(policy, leaves=True))
        and stands_on_enough(rows, reference, least, policy)[term].all()
    ):
        ramps = reference.basis.ramps.take(term)
        if _stands(function, rows.X, reference, arms, arms) and arms.allows_ramps(ramps, rows.X, reference).all():
            return Refusal("implied-outcomes", policy.min_events)
        return Refusal("small-group", policy.min_arm)
    if isinstance(model, Evidence):
        products = model.products
        if not pairs_stand(rows, reference, products.pairs, policy).all():
            return Refusal("small-group", policy.min_arm)
        if rows.events is not None and np.any(products.noise < BLURRED):
            return Refusal("implied-outcomes", policy.min_events)
        value, noise = np.append(value, products.value), np.append(noise, products.noise)
    telling = value != 0
    if function.parameters + telling.sum() > most_parameters(policy, rows.effective_size):
        return Refusal("too-many-parameters", policy.rows_per_parameter)
    if function.features - bool(len(function.trees.roots)) + np.sum(1 / (1 + noise[telling])) > budget.numbers + 1e-6:
        return Refusal("too-many-parameters", policy.patients_per_number)
    is_coarse = model.size == rounded_size(rows.effective_size) and _is_coarse(model, rows.X, reference)
    return None if is_coarse else Refusal("not-coarse")


def _scores_in(model: Evidence | PortableModel) -> list[Scores]:
    """Those of the effect, and those of the baseline."""
    if not isinstance(model, Evidence):
        return [Scores.none()]
    return [model.scores or Scores.none(), model.baseline.prognosis if model.baseline else Scores.none()]


def _stands(
    function: EffectFunction, X: Floats, reference: Reference, groups: GroupMinimums, leaves: GroupMinimums
) -> bool:
    terms, trees = function.terms, function.trees
    counts = np.delete(trees.node_sums(X, leaves.kinds.T.astype(float)), trees.roots, axis=0)
    sides = ramp_sides(terms.ramps, X).T
    return (
        groups.allows()
        and bool(np.all(counts >= leaves.least))
        and bool(groups.allows_ramps(terms.ramps, X, reference).all())
        and all(groups.allows_pair(sides[first], sides[second]) for first, second in terms.pairs)
    )


def _is_coarse(model: Evidence | PortableModel, X: Floats, reference: Reference) -> bool:
    """Whether each number is named only at the reference's values, or cut at round ones within the site's range."""
    ramps, trees = model.function.terms.ramps, model.function.trees
    for covariate, (column, *_) in reference:
        if not isinstance(covariate, Number):
            continue
        along = (ramps.column == column) & (ramps.low < ramps.high)
        named = {*ramps.low[along], *ramps.centre[along], *ramps.high[along]}
        if isinstance(model, PortableModel):
            named |= {model.low[column], model.high[column]} - {-UNBOUNDED, UNBOUNDED}
        if not named <= {covariate.low, covariate.centre, covariate.high, *covariate.knots}:
            return False
        cuts = trees.threshold[trees.column == column]
        if len(cuts) and not ((grid := RoundGrid.of(X[:, column])) and grid.is_round(cuts)):
            return False
    return True

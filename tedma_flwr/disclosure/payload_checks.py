"""The policy's checks: on the rows before fitting, and on the finished model just before it is sealed."""

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import RoundGrid, rounded_size, seen_ranges
from tedma_flwr.disclosure.groups import GroupMinimums, group_minimums
from tedma_flwr.disclosure.policy import Policy, most_parameters
from tedma_flwr.disclosure.refusal import Refusal
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.model import EffectFunction, Pickled, PortableModel


def refusal_for(treated: Bools, outcome: Floats, policy: Policy, sends: bool = True) -> Refusal | None:
    """Why no model may be fitted to these rows, if so. More is asked of a site that `sends` its model."""
    if not group_minimums(policy, treated).allows():
        return Refusal("too-few-rows", policy.min_arm)
    varied = len(outcome) - np.unique(outcome, return_counts=True)[1].max() >= policy.min_events
    if not varied or (sends and not group_minimums(policy, treated, outcome).allows()):
        return Refusal("too-few-events", policy.min_events)
    return None


def has_far_outcome(sample: SiteRows) -> bool:
    """Whether clipping more than halved some outcome's distance from the rest."""
    centre = np.median(sample.outcome)
    return bool(np.any(np.abs(sample.recorded - centre) > 2 * np.abs(sample.outcome - centre)))


def broken_rule(model: PortableModel | Pickled, sample: SiteRows, policy: Policy) -> Refusal | None:
    """The first rule that the model breaks on the site's rows, whichever learner made it."""
    if isinstance(model, Pickled):
        return None if policy.allow_pickle else Refusal("no-pickle")
    function, arms = model.function, group_minimums(policy, sample.treated)
    groups, leaves = (group_minimums(policy, sample.treated, sample.outcome, is_leaf) for is_leaf in (False, True))
    if not _stands(function, sample.X, groups, leaves):
        if not _stands(function, sample.X, arms, arms):  # the whole minimums includes the arms
            return Refusal("small-group", policy.min_arm)
        return Refusal("implied-outcomes", policy.min_events)
    if function.parameters > most_parameters(policy, len(sample)):
        return Refusal("too-many-parameters", policy.rows_per_parameter)
    ranges = seen_ranges(sample.X, sample.widths, arms)
    claims_are_coarse = np.array_equal((model.low, model.high), ranges) and model.size == rounded_size(len(sample))
    return None if claims_are_coarse and _is_coarse(function, sample) else Refusal("not-coarse")


def _stands(function: EffectFunction, X: Floats, groups: GroupMinimums, leaves: GroupMinimums) -> bool:
    terms, trees = function.terms, function.trees
    counts = np.delete(trees.node_sums(X, leaves.kinds.T.astype(float)), trees.roots, axis=0)
    active = terms.ramps.active(terms.ramps.values(X)).T
    return (
        groups.allows()
        and bool(np.all(counts >= leaves.least))
        and all(map(groups.allows_split, active))
        and all(groups.allows_pair(active[first], active[second]) for first, second in terms.pairs)
    )


def _is_coarse(function: EffectFunction, sample: SiteRows) -> bool:
    """Whether each number is cut at round values only, and clipped to its coarse range."""
    ramps, trees = function.terms.ramps, function.trees
    for (column,) in (span for span in spans(sample.widths) if len(span) == 1):
        own = (ramps.column == column) & (ramps.low < ramps.high)
        named = np.concatenate(
            [ramps.low[own], ramps.centre[own], ramps.high[own], trees.threshold[trees.column == column]]
        )
        if len(named) and not ((round_grid := RoundGrid.of(sample.X[:, column])) and round_grid.is_round(named)):
            return False
    return True

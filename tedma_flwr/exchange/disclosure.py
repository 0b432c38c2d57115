"""The policy's checks: on the rows before fitting, and on the finished model just before it is sealed."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.exchange.body import Refusal
from tedma_flwr.models.portable import PortableModel
from tedma_flwr.policy import Policy


def refusal_for(treated: Bools, outcome: Floats, policy: Policy) -> Refusal | None:
    """Why no model may be fitted to these rows, if so."""
    if not policy.allows(treated):
        return Refusal("too-few-rows", policy.min_arm)
    if len(outcome) - np.unique(outcome, return_counts=True)[1].max() < policy.min_events:
        return Refusal("too-few-events", policy.min_events)
    return None


def broken_rule(model: PortableModel, X: Floats, treated: Bools, policy: Policy) -> str | None:
    """The first rule that the model breaks on the site's rows, whichever learner made it."""
    terms, trees = model.function.terms, model.function.trees
    too_few = f"stands on fewer than {policy.min_arm} rows in one arm"
    if np.any(trees.node_sums(X, np.column_stack([treated, ~treated]).astype(float)) < policy.min_arm):
        return f"a leaf {too_few}"
    active = terms.ramps.active(terms.ramps.values(X))
    if not all(policy.allows_split(treated, side) for side in active.T):
        return f"a slope, hinge or level {too_few}"
    for first, second in terms.pairs:
        if not all(
            policy.allows_split(treated[side], active[side, second]) for side in (active[:, first], ~active[:, first])
        ):
            return f"an interaction {too_few}"
    return None

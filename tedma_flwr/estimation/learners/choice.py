"""The learners by name, and the portable model that any of them gives."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from tedma_flwr.disclosure.coarse import absent_columns, round_step, rounded_size, seen_ranges
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.causal_forest import fit_causal_forest
from tedma_flwr.estimation.learners.causal_tree import fit_causal_tree
from tedma_flwr.estimation.learners.r_learner import fit_auto
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.model import EffectFunction, PortableModel

Learner: TypeAlias = Callable[[Sample, Policy, np.random.Generator], EffectFunction]
LEARNERS: dict[str, Learner] = {"auto": fit_auto, "causal-tree": fit_causal_tree, "causal-forest": fit_causal_forest}


def fit_portable(sample: Sample, learner: Learner, policy: Policy, rng: np.random.Generator) -> PortableModel:
    """Fit the learner, and add the site's claims."""
    return with_claims(learner(sample, policy, rng), sample, policy)


def with_claims(function: EffectFunction, sample: Sample, policy: Policy) -> PortableModel:
    """The function with what the site claims about its ranges, precision and size."""
    low, high = seen_ranges(sample.X, sample.widths, group_minimums(policy, sample.treated))
    size, absent, variance = rounded_size(len(sample)), absent_columns(sample.X, sample.widths), sample.average_variance
    if len(np.unique(sample.outcome)) == 2:  # exact figures for the whole site could be solved for its counts of events
        step = round_step(np.ptp(sample.outcome) / min(sample.treated.sum(), (~sample.treated).sum()))
        function, variance = _rounded(function, step), float(f"{variance:.2g}")
    return PortableModel(function, low, high, variance, size, absent)


def _rounded(function: EffectFunction, step: float) -> EffectFunction:
    """The function with its constant, and any tree that is a single leaf, as one multiple of `step`."""
    terms, trees = function.terms, function.trees
    value, stumps = trees.value.copy(), trees.roots[trees.is_leaf[trees.roots]]
    constant, value[stumps] = terms.constant + value[stumps].sum(), 0.0
    return replace(
        function, terms=replace(terms, constant=round(constant / step) * step), trees=trees.with_leaves(value)
    )

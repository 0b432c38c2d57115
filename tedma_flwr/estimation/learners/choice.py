"""The learners by name, and the portable model that any of them gives."""

import pkgutil
import runpy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.disclosure.coarse import absent_columns, round_step, rounded_size, seen_ranges
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.causal_forest import fit_causal_forest
from tedma_flwr.estimation.learners.causal_tree import fit_causal_tree
from tedma_flwr.estimation.learners.external import External, is_estimator
from tedma_flwr.estimation.learners.r_learner import fit_auto
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.model import EffectFunction, PortableModel

Learner: TypeAlias = Callable[[Sample, Policy, np.random.Generator], EffectFunction]
LearnerChoice: TypeAlias = Any
"""A learner's name, an EconML estimator, or MODULE:NAME or FILE.py:NAME for an estimator or what makes one."""

_LEARNERS: dict[str, Learner] = {"auto": fit_auto, "causal-tree": fit_causal_tree, "causal-forest": fit_causal_forest}


def find_learner(choice: LearnerChoice) -> Learner:
    """The learner that a user chose."""
    if isinstance(choice, str) and choice in _LEARNERS:
        return _LEARNERS[choice]
    if isinstance(choice, str) and ":" not in choice:
        raise InputError(
            f"There is no learner {choice[:60]!r}. {suggestion(choice, _LEARNERS)} "
            "An EconML estimator is named as econml.dml:LinearDML."
        )
    estimator = _imported(choice) if isinstance(choice, str) else choice
    if not is_estimator(estimator):
        raise InputError(f"The learner {str(estimator)[:60]!r} is no EconML estimator. Give one such as LinearDML().")
    return External(estimator)


def learner_name(choice: LearnerChoice) -> str:
    """What to call a learner, without any path."""
    return choice.rpartition(":")[2] if isinstance(choice, str) else type(choice).__name__


def _imported(reference: str) -> Any:
    source, _, name = reference.rpartition(":")
    try:
        found = runpy.run_path(source)[name] if source.endswith(".py") else pkgutil.resolve_name(reference)
        return found if is_estimator(found) else found()
    except Exception as error:
        raise InputError(
            f"Cannot make the learner {reference!r} ({type(error).__name__}: {error}). Name an estimator, or a "
            "class or function that makes one with no arguments, as MODULE:NAME or FILE.py:NAME."
        ) from error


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

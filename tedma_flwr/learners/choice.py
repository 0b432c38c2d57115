"""The learners by name, and the portable model that any of them gives."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.learners.auto import fit_auto
from tedma_flwr.learners.causal_forest import fit_causal_forest
from tedma_flwr.learners.causal_tree import fit_causal_tree
from tedma_flwr.learners.coarse import absent_columns, rounded_size, seen_ranges
from tedma_flwr.learners.sample import Sample
from tedma_flwr.models.portable import EffectFunction, PortableModel
from tedma_flwr.policy import Policy

Learner: TypeAlias = Callable[[Sample, Policy, np.random.Generator], EffectFunction]

_LEARNERS: dict[str, Learner] = {"auto": fit_auto, "causal-tree": fit_causal_tree, "causal-forest": fit_causal_forest}


def find_learner(name: object) -> Learner:
    """The learner of that name."""
    if not isinstance(name, str) or name not in _LEARNERS:
        raise InputError(f"There is no learner {str(name)[:60]!r}. {suggestion(str(name), _LEARNERS)}")
    return _LEARNERS[name]


def fit_portable(sample: Sample, learner: Learner, policy: Policy, rng: np.random.Generator) -> PortableModel:
    """Fit the learner, and add what the site claims about its ranges, precision and size."""
    low, high = seen_ranges(sample.X, sample.widths, sample.treated, policy)
    size, absent = rounded_size(len(sample)), absent_columns(sample.X, sample.widths)
    return PortableModel(learner(sample, policy, rng), low, high, sample.average_variance, size, absent)

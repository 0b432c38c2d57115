"""What a learner is, and the built-in ones, listed once."""

from typing import Protocol

import numpy as np

from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.learners.causal_forest import fit_causal_forest
from tedma_flwr.estimation.learners.causal_tree import fit_causal_tree
from tedma_flwr.estimation.learners.r_learner import fit_r_learner
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.model import EffectFunction


class Learner(Protocol):
    """Estimates one site's CATE."""

    def __call__(self, sample: Sample, allowance: Allowance, rng: np.random.Generator) -> EffectFunction:
        """A function in the outcome's units, made only of what the allowance permits."""


DEFAULT_LEARNER: Learner = fit_r_learner
"""Where the study fixes the terms, this one sends its scores on them in place of its shrunk coefficients."""

LEARNERS: dict[str, Learner] = {
    "auto": DEFAULT_LEARNER,
    "causal-tree": fit_causal_tree,
    "causal-forest": fit_causal_forest,
}

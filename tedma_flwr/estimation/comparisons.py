"""A target's fits for all the comparisons of a study, pooled together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tedma_flwr.estimation.model.joint import pool_jointly
from tedma_flwr.estimation.target_fit import TargetFit


def joined(fits: Sequence[TargetFit], donor_keys: Sequence[Sequence[int]]) -> list[TargetFit]:
    """The same fits, with one network model behind all. A donor has the same key, rising, in every comparison."""
    if len(fits) == 1:
        return list(fits)
    problems = [
        likelihoods.problem(np.array(keys, np.int64)[used], fit.term_keys, fit.site_covariates_of(used))
        for fit, keys in zip(fits, donor_keys, strict=True)
        for likelihoods, used in [fit.likelihoods]
    ]
    pooled = pool_jointly(problems, fits[0].draws, np.random.default_rng(fits[0].seed))
    joint = [replace(fit, arm=arm, jointly=part) for arm, (fit, part) in enumerate(zip(fits, pooled, strict=True))]
    for fit, again in zip(fits, joint, strict=True):  # what has been worked out does not depend on the pooling
        vars(again).update(vars(fit) | vars(again))
    return joint

"""The target's whole fit, repeated around held-out rows."""

from dataclasses import dataclass, replace

import numpy as np

from tedma_flwr.base.types import Floats, Ints, Progress
from tedma_flwr.estimation.adjustment.nuisance import Propensity
from tedma_flwr.estimation.adjustment.preparation import Observed
from tedma_flwr.estimation.model.averaging import Averaging
from tedma_flwr.estimation.sample import FOLDS
from tedma_flwr.estimation.target_fit import TargetFit

HELD_OUT_DRAWS = 120  # these fits need a mean, and no interval


@dataclass(frozen=True)
class HeldOut:
    """Each row's estimates from a fit that never saw its fold, and each fold's borrowed model."""

    fold: Ints
    borrowed: Floats
    local: Floats
    models: tuple[Averaging, ...] = ()


def hold_out(fit: TargetFit, propensity: Propensity, progress: Progress) -> HeldOut:
    """Repeat everything without each fold: propensity, baseline, learner, screening, pooling and trees."""
    sample, rng = fit.sample, np.random.default_rng(fit.seed)
    fold, borrowed, local = (
        sample.sampling.folds(sample.treated, rng, FOLDS),
        np.empty(len(sample)),
        np.empty(len(sample)),
    )
    models, folds = [], int(fold.max()) + 1
    for number in range(folds):
        progress("Checking on held-out rows", number, folds)
        part = Observed.of(sample).take(fold != number).sample(propensity, rng)
        out = np.flatnonzero(fold == number)
        again = replace(fit, sample=part, draws=HELD_OUT_DRAWS, jointly=None, is_check=True)
        models.append(averaging := again.borrowed.averaging)
        for rows in (out[some] for some in averaging.chunks(len(out))):
            borrowed[rows] = averaging.decompose(sample.X[rows]).effect
            local[rows] = again.local_estimate.predict(sample.X[rows], again.design.on(sample.X[rows]))[:, 0]
    progress("Checking on held-out rows", folds, folds)
    return HeldOut(fold, borrowed, local, tuple(models))

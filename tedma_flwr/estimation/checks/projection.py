"""The best linear projection of the CATE on the covariates, from the target's pseudo-outcomes."""

import numpy as np
from scipy.special import chdtrc

from tedma_flwr.estimation.checks.own_rows import informative_patients
from tedma_flwr.estimation.inference.estimate import Estimate, with_interval
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.terms import Ramps

_ROWS_PER_SLOPE = 3
_PATIENTS_PER_TESTED_SLOPE = 10


def linear_projection(sample: Sample, ramps: Ramps) -> tuple[dict[int, Estimate], float | None]:
    """Each ramp's slope, with HC3 errors, unless it is a copy of others; and the p-value of all being zero.

    That is a score test, which holds its level where a Wald test does not. It is None if the patients are too few.
    """
    if not 0 < len(ramps) < len(sample) // _ROWS_PER_SLOPE:
        return {}, None
    sampling = sample.sampling
    centred = sampling.whitened(sampling.centred(ramps.values(sample.X)))
    scale = np.maximum(centred.std(axis=0), 1e-100)
    used = np.flatnonzero(np.abs(np.linalg.qr(centred / scale).R.diagonal()) > 1e-6 * np.sqrt(len(sample)))
    design, values = centred[:, used] / scale[used], sampling.whitened(sampling.centred(sample.aipw_scores))
    solver = np.linalg.pinv(design)
    slope, leverage = (
        solver @ values,
        np.einsum("ij,ji->i", design, solver) + sampling.weighted(np.ones(len(sample))) / len(sample),
    )
    if not len(used) or leverage.max() > 1 - 1e-9:
        return {}, None
    errors = list(map(sampling.error_of_sum, solver * (values - design @ slope) / (1 - leverage)))
    freedom = min(len(sample) - len(used) - 1, sampling.freedom(sample.treated))
    slopes = {
        int(ramp): with_interval(slope[at] / scale[ramp], errors[at] / scale[ramp], freedom)
        for at, ramp in enumerate(used)
    }
    if informative_patients(sample) < _PATIENTS_PER_TESTED_SLOPE * (len(used) + 2):
        return slopes, None
    products = design * values[:, None]
    root = sampling.whitened(np.ones(len(sample)))
    effects = sampling.effects_along(design / root[:, None], root**2, sampling.effect_of_clusters(root * values))
    total = products.sum(axis=0) / np.sqrt(effects)
    return slopes, float(chdtrc(len(used), total @ np.linalg.pinv(products.T @ products) @ total))

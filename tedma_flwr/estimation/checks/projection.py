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
    centred = ramps.values(sample.X)
    centred -= centred.mean(axis=0)
    scale = np.maximum(centred.std(axis=0), 1e-100)
    used = np.flatnonzero(np.abs(np.linalg.qr(centred / scale).R.diagonal()) > 1e-6 * np.sqrt(len(sample)))
    design, values = centred[:, used] / scale[used], sample.aipw_scores - sample.aipw_scores.mean()
    solver = np.linalg.pinv(design)
    slope, leverage = solver @ values, np.einsum("ij,ji->i", design, solver) + 1 / len(sample)
    if not len(used) or leverage.max() > 1 - 1e-9:
        return {}, None
    errors = np.linalg.norm(solver * (values - design @ slope) / (1 - leverage), axis=1)
    freedom = len(sample) - len(used) - 1
    slopes = {
        int(ramp): with_interval(slope[at] / scale[ramp], errors[at] / scale[ramp], freedom)
        for at, ramp in enumerate(used)
    }
    if informative_patients(sample) < _PATIENTS_PER_TESTED_SLOPE * (len(used) + 2):
        return slopes, None
    products = design * values[:, None]
    total = products.sum(axis=0)
    return slopes, float(chdtrc(len(used), total @ np.linalg.pinv(products.T @ products) @ total))

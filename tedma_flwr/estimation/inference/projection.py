"""The best linear projection of the effect on the covariates, from the target's doubly robust scores."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc
from statsmodels.regression.linear_model import OLS

from tedma_flwr.base.columns import spans
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.inference.own_rows import Estimate, with_interval
from tedma_flwr.estimation.sample import Sample

_ROWS_PER_SLOPE = 3


@dataclass(frozen=True)
class Slope:
    """The change in the effect for one unit of a number, for a level, or for a missing value.

    `column` is the encoded column. A level is compared with the `reference` column and with levels too rare to name.
    """

    covariate: int
    column: int
    reference: int | None
    marks_missing: bool
    change: Estimate


def linear_projection(sample: Sample, basis: Basis) -> tuple[list[Slope], float | None]:
    """The slopes, with HC3 errors, and the p-value of all being zero. Empty if the rows are too few."""
    values, ramps, columns = basis.ramps.values(sample.X), basis.ramps, spans(sample.widths)
    references: dict[int, int] = {}
    for covariate in np.unique(basis.covariate):
        if len(columns[covariate]) > 1:
            own = np.flatnonzero(basis.covariate == covariate)
            if len(own) > 1:
                references[covariate] = own[np.argmax(values[:, own].sum(axis=0))]
    used = np.setdiff1d(np.flatnonzero(~basis.is_hinge), list(references.values())).astype(np.int64)
    if not 0 < len(used) < len(sample) // _ROWS_PER_SLOPE:
        return [], None
    scale = values[:, used].std(axis=0)
    design = (values[:, used] - basis.mean[used]) / scale
    distinct = np.abs(np.linalg.qr(design).R.diagonal()) > 1e-6 * np.sqrt(len(design))  # not a copy of others
    used, scale = used[distinct], scale[distinct]
    with np.errstate(all="ignore"):
        fit = OLS(sample.scores, np.column_stack([np.ones(len(design)), design[:, distinct]])).fit(cov_type="HC3")
    slope, covariance, freedom = fit.params[1:], fit.cov_params()[1:, 1:], int(fit.df_resid)
    if not np.all(np.isfinite(covariance)):
        return [], None
    slopes = []
    for ramp, change, se in zip(used, slope / scale, np.sqrt(covariance.diagonal()) / scale, strict=True):
        covariate = int(basis.covariate[ramp])
        reference = int(ramps.column[references[covariate]]) if covariate in references else None
        marks_missing = bool(ramps.low[ramp] == ramps.high[ramp])
        slopes.append(
            Slope(covariate, int(ramps.column[ramp]), reference, marks_missing, with_interval(change, se, freedom))
        )
    return slopes, float(fdtrc(len(used), freedom, slope @ np.linalg.pinv(covariance) @ slope / len(used)))

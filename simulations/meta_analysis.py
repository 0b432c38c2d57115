"""The textbook two-stage random-effects meta-analysis, as `two_stage` in reference/peers.R does it.

Each site fits a regression. Each coefficient is pooled on its own, taking the target's best linear unbiased
prediction, and the intercept is refitted at the target. No rows are shared, but all coefficients are.
"""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from simulations.scenarios import TARGET, Array, Network

_FAMILIES = {
    "number": families.Gaussian(),
    "yes-no": families.Binomial(),
    "cost": families.Gamma(families.links.Log()),  # its estimating equations also hold for costs of zero
}
_SPARE_ROWS = 5  # beyond one for each coefficient, or the site is left out
_DIVERGED = 1e3  # a log ratio with a larger variance comes from a group with no events, or with nothing else


def meta_analysis(
    frame: pd.DataFrame,
    patients: pd.DataFrame,
    outcome: str,
    *,
    modifiers: bool,
    target: str = TARGET,
    partial_fits: bool = False,
) -> Array:
    """The effect at the target for each of `patients`, as a difference in the outcome's units.

    Args:
        frame: All sites' rows, with `site`, the arm `z` (0 or 1), the outcome `y` and the covariates.
        patients: The covariates alone.
        outcome: "number", "yes-no" or "cost", for a linear, logistic or gamma regression.
        modifiers: Whether there are treatment-by-covariate terms, or one constant effect on the link scale.
        target: The site whose effect is wanted.
        partial_fits: Whether a site that cannot estimate some coefficient still gives the others. peers.R leaves
            such a site out, which would leave hardly any where a category has a rare level.
    """
    family, (X, new) = _FAMILIES[outcome], _standardised(frame, patients)
    design, y = _design(X, frame.z.to_numpy(float), modifiers), frame.y.to_numpy(float)
    rows_of = frame.groupby("site").indices
    fits = np.array([_site_fit(design[rows], y[rows], outcome) for rows in rows_of.values()])
    if not partial_fits:
        fits[np.isnan(fits).any(axis=(1, 2))] = np.nan
    at = list(rows_of).index(target)
    pooled = np.array([best_linear_prediction(estimates, variances, at) for estimates, variances in fits.T])
    rows = rows_of[target]
    intercept = GLM(y[rows], np.ones(len(rows)), family, offset=design[rows] @ pooled).fit().params[0]
    control, treated = (
        family.link.inverse(intercept + _design(new, np.full(len(new), arm), modifiers) @ pooled) for arm in (0.0, 1.0)
    )
    return np.asarray(treated - control)


def meta_errors(network: Network, partial_fits: bool = False) -> dict[str, float]:
    """The errors of both meta-analyses on a network, under their names in reference/clinical_results.csv."""
    return {
        name: network.error(
            meta_analysis(network.frame, network.test, network.outcome, modifiers=modifiers, partial_fits=partial_fits)
        )
        for name, modifiers in (("meta_constant", False), ("meta_modifiers", True))
    }


def best_linear_prediction(estimates: Array, variances: Array, target: int) -> float:
    """The target's coefficient under normal random effects, whose variance is fitted by REML.

    Sites with NaN take no part. If the target is one of them this is the network's mean, and if all are it is 0.
    """
    known = ~np.isnan(estimates)
    if known.sum() < 2:
        return float(estimates[known].sum())
    values, within = estimates[known], variances[known]

    def deviance(spread: float) -> float:
        weights = 1 / (within + spread**2)
        residuals = values - np.average(values, weights=weights)
        return float(weights @ residuals**2 - np.log(weights).sum() + np.log(weights.sum()))

    widest = np.ptp(values)
    between = minimize_scalar(deviance, bounds=(0, widest), options={"xatol": 1e-7 * widest}).x ** 2
    mean = np.average(values, weights=1 / (within + between))
    if not known[target]:
        return float(mean)
    return float(mean + between / (between + variances[target]) * (estimates[target] - mean))


def _standardised(frame: pd.DataFrame, patients: pd.DataFrame) -> tuple[Array, Array]:
    """Both tables' covariates: one-hot, with medians for missing numbers, and scaled by all sites' rows."""
    both = pd.get_dummies(pd.concat([frame[list(patients)], patients]), drop_first=True, dtype=float)
    both = both.loc[:, both[: len(frame)].std() > 0]
    X = both.fillna(both[: len(frame)].median()).to_numpy(float)
    X = (X - X[: len(frame)].mean(axis=0)) / X[: len(frame)].std(axis=0, ddof=1)
    return X[: len(frame)], X[len(frame) :]


def _design(X: Array, treated: Array, modifiers: bool) -> Array:
    return np.column_stack([treated, X, X * treated[:, None]] if modifiers else [treated, X])


def _site_fit(design: Array, y: Array, outcome: str) -> Array:
    """The coefficients and their variances, in two rows, with NaN for those that the site cannot estimate."""
    found = np.full((2, 1 + design.shape[1]), np.nan)
    if len(y) >= design.shape[1] + _SPARE_ROWS and np.ptp(design[:, 0]) and np.ptp(y):
        design = np.column_stack([np.ones(len(y)), design])
        distinct: list[int] = []
        for column in range(design.shape[1]):
            if np.linalg.matrix_rank(design[:, [*distinct, column]], rtol=1e-9) > len(distinct):
                distinct.append(column)
        # Separation shows in the variances, and a gamma regression on many zeros may overflow or never settle.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            fit = GLM(y, design[:, distinct], _FAMILIES[outcome]).fit()
            if fit.converged:
                found[:, distinct] = fit.params, fit.bse**2
        found[:, ~(found[1] < (np.inf if outcome == "number" else _DIVERGED))] = np.nan
    return found[:, 1:]

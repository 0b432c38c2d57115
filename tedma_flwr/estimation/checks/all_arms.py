"""With several arms, a comparison sees the patients of two. Its own estimate is carried over to those of all."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.target_fit import TargetFit


def could_have_any_arm(fits: Sequence[TargetFit], X: Floats) -> Bools:
    """The rows that no comparison left out for having one arm."""
    regions = [region for fit in fits for region in fit.regions]
    return np.asarray(~np.any([np.zeros(len(X), bool), *(region.holds(X) for region in regions)], axis=0))


def odds_at(fit: TargetFit, X: Floats) -> Floats:
    """The odds of its arm against the control. A regression extends them from the comparison's rows to others."""
    sample = fit.sample
    columns, log_odds = fit.basis.standardised(sample.X), np.log(sample.propensity / (1 - sample.propensity))
    slopes = np.linalg.lstsq(columns.values(sample.X), log_odds - log_odds.mean(), rcond=1e-6)[0]
    return np.asarray(np.exp((log_odds.mean() + columns.values(X) @ slopes).clip(log_odds.min(), log_odds.max())))


def carried_over(fit: TargetFit, others: Sequence[TargetFit], patients: Floats, sampling: Sampling) -> Floats:
    """For each row of the fit, a pseudo-outcome. Their mean is the doubly robust effect for all the `patients`:

        mean of local(x) over the patients + weighted mean of (pseudo-outcome - local(x)) over the fit's rows

    A row's weight is one over its chance of being in this comparison, given the `others` with outcomes.
    """
    sample, local = fit.sample, fit.local.averaging
    weight = 1 + (1 - sample.propensity) * sum(odds_at(other, sample.X) for other in others)
    weight = weight * (inside if (inside := could_have_any_arm(others, sample.X)).any() else 1)
    here, everywhere = (
        np.concatenate([local.decompose(X[some]).effect for some in local.chunks(len(X))]) for X in (sample.X, patients)
    )
    rest = sample.aipw_scores - here
    correction = np.average(rest, weights=sample.sampling.weighted(weight))
    # The local estimate's mean is over more rows than these, so its spread counts for less in the variance.
    spread = sample.sampling.centred(here) * np.sqrt(min(1.0, len(here) / len(everywhere)))
    return np.asarray(
        sampling.mean(everywhere) + correction + weight / sample.sampling.mean(weight) * (rest - correction) + spread
    )

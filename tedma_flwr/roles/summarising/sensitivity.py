"""The part of the summary that says how much the average effect hangs on the donors, and on confounding."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.e_value import e_values
from tedma_flwr.base.types import Progress
from tedma_flwr.estimation.comparisons import joined
from tedma_flwr.estimation.inference.estimate import Estimate, within
from tedma_flwr.results.decision_parts import ApproximateRatio, EValue, Sensitivity, WithoutDonor
from tedma_flwr.results.design_parts import Survival
from tedma_flwr.results.summary import Ratio
from tedma_flwr.roles.summarising.claims import with_capped_error
from tedma_flwr.roles.summarising.fitted_run import Run

_DONORS = 3  # each costs a whole fit
_DRAWS = 300  # half of the estimate's own, as these intervals are only compared with it
_SCEPTICS_TRUST = 0.25  # the power of the network's prior for the target, which is thus twice as wide
_LOG_RATIO_PER_SD = 0.91  # VanderWeele and Ding's conversion of a standardised difference to a risk ratio
_LARGEST_LOG_RATIO = 10.0


def without_each_donor(runs: Sequence[Run], progress: Progress) -> list[list[WithoutDonor]]:
    """For each comparison, its average effect from a whole fit without each of the donors that have most weight."""
    weights: Counter[str] = Counter()
    for run in runs:
        # A donor with no weight still informs the network model, so among those the most precise come first.
        by_precision, precision = np.zeros(len(run.names) - 1), run.fit.borrowed.network.precision
        by_precision[run.fit.borrowed.pooled] = 1e-9 * precision[1:] / precision.sum()
        weights.update(dict(zip(run.names[1:], (run.average.weights[0, 1:] + by_precision).tolist(), strict=True)))
    donors = [name for name, weight in weights.most_common(_DONORS) if weight > 0 and _can_spare(runs, name)]
    found: list[list[WithoutDonor]] = [[] for _ in runs]
    for done, name in enumerate(donors):
        progress("Leaving out each leading donor", done, len(donors))
        fits, keys = [], []
        for run in runs:
            kept = [at for at, donor in enumerate(run.names[1:]) if donor != name]
            fits.append(run.fit.with_donors(kept, _DRAWS))
            keys.append(np.array(run.donor_keys, int)[kept].tolist())
        for run, fit, its in zip(runs, joined(fits, keys), found, strict=True):
            (average,) = run.average_of(fit.borrowed.averaging).estimates()
            its.append(WithoutDonor(name=name, **with_capped_error(average)))
        progress("Leaving out each leading donor", done + 1, len(donors))
    return found


def _can_spare(runs: Sequence[Run], name: str) -> bool:
    """An arm in which the target has no outcomes needs some donor."""
    return all(set(run.names[1:]) - {name, *run.flags} for run in runs if run.is_blank)


def describe_sensitivity(
    run: Run, without: list[WithoutDonor], average: Estimate, local_average: Estimate | None
) -> Sensitivity | None:
    """None if nothing was borrowed. A target with no outcomes has no `local_average`."""
    if not run.fit.borrowed.averaging.usable[1:].any():
        return None
    bound = run.fit.sample.kind.largest_effect
    return {"without": without, "sceptical": within(under_sceptical_prior(average, local_average), -bound, bound)}


def under_sceptical_prior(borrowed: Estimate, local: Estimate | None) -> Estimate:
    """What the donors say of the target is a prior. Raised to the power a, it gives the posterior

        borrowed posterior ^ a * local posterior ^ (1 - a)

    Both are taken as normal, but the interval keeps their lean to one side. With no local one, it is simply widened.
    """
    figures = [borrowed, *([local] if local else [])]
    estimate, low, high, se = np.array(
        [(each["estimate"], each["low"], each["high"], each["se"]) for each in figures]
    ).T
    if np.any(low == high):
        return borrowed.copy()
    precision = np.array([_SCEPTICS_TRUST, 1 - _SCEPTICS_TRUST])[: len(figures)] / (high - low) ** 2
    share, width = precision / precision.sum(), 1 / math.sqrt(precision.sum())
    below, error = (width * float(share @ (each / (high - low))) for each in (estimate - low, se))
    mean = float(share @ estimate)
    return Estimate(estimate=mean, se=error, low=mean - below, high=mean - below + width)


def describe_e_value(run: Run, average: Estimate, ratios: list[Ratio], survival: Survival | None) -> EValue | None:
    """None if the target's chance of treatment is known, or if no risk ratio can be had."""
    by_measure = {each["measure"]: [each["estimate"], each["low"], each["high"]] for each in ratios}
    sample = run.fit.sample
    if run.site.chances:
        return None
    if measure := next((name for name in by_measure if name not in ("odds ratio", "hazard ratio")), None):
        figures = np.array(by_measure[measure])
    elif survival:
        measure, found = "hazard ratio", survival["hazard_ratio"]
        root = np.sqrt([found["estimate"], found["low"], found["high"]])
        figures = (1 - 0.5**root) / (1 - 0.5 ** (1 / root))
    elif by_measure:
        measure, figures = "odds ratio", np.sqrt(by_measure["odds ratio"])
    elif not run.is_blank and (spread := float(np.std(sample.outcome - sample.treated * average["estimate"]))):
        standardised = np.array([average["estimate"], average["low"], average["high"]]) / spread
        measure, figures = (
            "standardised difference",
            np.exp((_LOG_RATIO_PER_SD * standardised).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)),
        )
    else:
        return None
    estimate, low, high = figures.tolist()
    of_estimate, of_interval = e_values({"estimate": estimate, "low": low, "high": high})
    ratio = ApproximateRatio(estimate=estimate, low=low, high=high)
    return {"measure": measure, "risk_ratio": ratio, "of_estimate": of_estimate, "of_interval": of_interval}

"""The part of the summary that describes the target's table: its rows, the overlap of its arms, and their balance."""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.adjustment.nuisance import poor_overlap
from tedma_flwr.estimation.adjustment.overlap import in_any
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.portable.basis import BEND, SLOPE
from tedma_flwr.results.summary import Balance, PropensityBand, RowsPart
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.checks import MISSING
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.study.encoding import column_names
from tedma_flwr.tables.encoding.rows import Rows

_BANDS = 10


def describe_rows(run: Run) -> RowsPart:
    """Patients with only one arm count as left out, and as having poor overlap. A centre with one is told apart."""
    site, rows, comparable, fit, sample = run.site, run.rows, run.comparable, run.fit, run.fit.sample
    without_overlap = int(in_any(comparable.regions, rows.X).sum())
    one_arm = {"no_overlap": without_overlap, "one_arm_centre": int(np.sum(~comparable.kept)) - without_overlap}
    known = site.effective_propensity if isinstance(site.effective_propensity, float) else None
    low, high = np.quantile(sample.propensity, [0.05, 0.95]) * 20
    return {
        "rows": len(sample),
        "treated_rows": int(sample.treated.sum()),
        "rows_left_out": rows.left_out | {reason: count for reason, count in one_arm.items() if count},
        "lost_by_arm": rows.lost_by_arm,
        "missing_values": rows.missing,
        "propensity": {
            "known": known,
            "low": known or int(low) / 20,
            "high": known or float(np.ceil(high)) / 20,
            "within_strata": sample.stratum is not None,
        },
        "poor_overlap": float(poor_overlap(sample).sum() + without_overlap) / (len(sample) + without_overlap),
        "overlap": {
            "left_out": comparable.groups,
            "propensities": [] if known else _propensity_bands(sample),
            "balance": [] if known else _balance(site, fit),
        },
    }


def describe_covariates_only(rows: Rows) -> RowsPart:
    """For a comparison that reads nobody's arm or outcome."""
    return {
        "rows": len(rows.X),
        "treated_rows": 0,
        "rows_left_out": rows.left_out,
        "lost_by_arm": {},
        "missing_values": rows.missing,
        "propensity": {"known": None, "low": None, "high": None, "within_strata": False},
        "poor_overlap": 0.0,
        "overlap": {"left_out": [], "propensities": [], "balance": []},
    }


def _propensity_bands(sample: Sample) -> list[PropensityBand]:
    band = (sample.propensity * _BANDS).astype(int).clip(max=_BANDS - 1)
    treated, control = (np.bincount(band[arm], minlength=_BANDS).tolist() for arm in (sample.treated, ~sample.treated))
    return [
        PropensityBand(low=at / _BANDS, high=(at + 1) / _BANDS, treated=treated[at], control=control[at])
        for at in range(_BANDS)
    ]


def _balance(site: Site, fit: TargetFit) -> list[Balance]:
    sample, names = fit.sample, column_names(site.study)
    basis = fit.basis.take(fit.basis.shape != BEND)
    basis = basis.take(sample.arm_minimums(site.policy).allows_ramps(basis.ramps, sample.X, fit.reference))
    values, arms = basis.ramps.values(sample.X), (sample.treated, ~sample.treated)
    deviation = np.sqrt(np.mean([values[arm].var(axis=0) for arm in arms], axis=0))

    def difference(weight: Floats) -> list[float]:
        treated, control = (weight[arm] @ values[arm] / weight[arm].sum() for arm in arms)
        return list(((treated - control) / np.maximum(deviation, 1e-100)).tolist())

    both = zip(
        basis.ramps.column,
        basis.shape,
        difference(sample.root_weight**2),
        difference(sample.sampling.weighted(sample.inverse_propensity)),
        strict=True,
    )
    return [
        Balance(
            covariate=names[column][0].name,
            level=None if shape == SLOPE else names[column][1] or MISSING,
            before=before,
            after=after,
        )
        for column, shape, before, after in both
    ]

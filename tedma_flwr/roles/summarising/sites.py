"""The part of the summary that is about the sites, and the cautions that they give rise to."""

from typing import Any

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.errors import listing
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.ensemble.screening import most_oppose
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.roles.admission import Admitted
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of


def describe_sites(
    target: str, weights: dict[str, float], donors: Admitted, flags: dict[str, str]
) -> list[dict[str, Any]]:
    """Every site of the study, the target first."""
    skipped = donors.skipped
    return [
        {
            "name": name,
            "status": "skipped" if name in skipped else "used",
            "weight": weights.get(name, 0.0),
            "reason": skipped.get(name),
            "flag": flags.get(name),
            "fidelity": donors.models[name].function.fidelity if name in donors.models else None,
        }
        for name in [target, *sorted((weights.keys() | skipped.keys()) - {target})]
    ]


def describe_importance(study: Study, gains: Floats) -> dict[str, Any]:
    """The share of the trees' fall in squared error that is due to the site, and to each covariate."""
    shares = gains / (gains.sum() or 1.0)
    columns = zip(in_order(study), spans(widths_of(study)), strict=True)
    return {"site": float(shares[-1]), "covariates": {each.name: float(shares[span].sum()) for each, span in columns}}


def coverage_cautions(study: Study, sample: Sample, donors: Admitted) -> list[str]:
    """Covariates that some donors lack, or whose values at the target no donor has seen."""
    cautions, models = [], donors.models
    for covariate, span in zip(in_order(study), spans(sample.widths), strict=True):
        if lacking := [name for name, donor in models.items() if donor.absent[span].all()]:
            cautions.append(f"{listing(lacking, len(lacking))} took part without {covariate.name!r}.")
        outside = [(sample.X[:, span] < d.low[span]) | (sample.X[:, span] > d.high[span]) for d in models.values()]
        if models and (share := np.all(np.any(outside, axis=2), axis=0).mean()) > 0.25:
            cautions.append(
                f"For {share:.0%} of the target's rows, no donor has seen such a {covariate.name!r}. Check its unit "
                "and spelling, and leave it out if it describes the site and not the patient."
            )
    return cautions


def donor_cautions(sample: Sample, effects: Floats, donors: Admitted, flags: dict[str, str]) -> list[str]:
    """Donors that look wrong, and those whose code was run."""
    cautions = []
    for flag in sorted(set(flags.values())):
        names = [name for name, own in flags.items() if own == flag]
        verb = "looks" if len(names) == 1 else "each look"
        cautions.append(f"{listing(names, 30)} {verb} wrong: {flag.replace(': check', '. Check')}.")
    if most_oppose(sample, effects):
        cautions.append("Most donors' effects run against the target's own. Check which arm is treated here.")
    if names := donors.ran_code:
        cautions.append(f"Loaded the pickle of {listing(names, len(names))}, which ran its sender's code here.")
    return cautions

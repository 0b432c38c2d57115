"""The warnings that a fit gives rise to. They stand in the summary, so they quote no cell and no exact count."""

from collections.abc import Iterator

import numpy as np

from tedma_flwr.base.errors import listing
from tedma_flwr.estimation.evidence.screening import most_oppose
from tedma_flwr.estimation.learners.external import External, is_fitted
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.roles.admission import Admitted
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.convergence import convergence_cautions
from tedma_flwr.roles.summarising.older_payloads import older_payload_cautions
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names, in_order

_MOSTLY_UNSEEN = 0.25  # of the target's rows


def fit_cautions(site: Site, fit: TargetFit, donors: Admitted, flags: dict[str, str]) -> Iterator[str]:
    """About covariates that nobody can speak for, donors that look wrong, code that was run, and the sampler."""
    yield from _about_covariates(site, fit, donors)
    for flag in sorted(set(flags.values())):
        names = [name for name, found in flags.items() if found == flag]
        verb = "looks" if len(names) == 1 else "each look"
        yield f"{listing(names, 30)} {verb} wrong: {flag.replace(': check', '. Check')}."
    if not fit.sample.assumed and most_oppose(fit.sample, fit.donor_effects):
        yield "Most donors' effects run against the target's own. Check which arm is treated here."
    if names := donors.ran_code:
        yield f"Loaded the pickle of {listing(names, len(names))}, which ran its sender's code here."
    if isinstance(site.fitter, External) and is_fitted(site.fitter.estimator):
        yield "The target's fitted estimator was fitted anew, as the checks on held-out rows need."
    yield from older_payload_cautions(site, fit)
    yield from convergence_cautions(fit)
    if not fit.borrowed.averaging.usable[1:].any():
        yield "No donor could be used: this is the target's local model, and nothing was borrowed."


def naming_their_arm(study: Study, by_arm: list[list[str]]) -> list[list[str]]:
    """Each comparison's warnings. One that does not hold for all says which it is for."""
    common = set.intersection(*map(set, by_arm))
    return [
        [f"For the arm {arm!r}: " * (each not in common and f"compare {arm!r}" not in each) + each for each in cautions]
        for arm, cautions in zip(study.treatment.arms, by_arm, strict=True)
    ]


def _about_covariates(site: Site, fit: TargetFit, donors: Admitted) -> Iterator[str]:
    X, ranges = fit.sample.X, fit.ranges(np.ones(len(donors.evidence), bool))
    for covariate, (_, span) in zip(in_order(site.study), fit.reference, strict=True):
        if lacking := [name for name, donor in donors.evidence.items() if donor.absent[span].all()]:
            yield f"{listing(lacking, len(lacking))} took part without {covariate.name!r}."
        outside = (
            ((X[:, span] < low) | (X[:, span] > high)).any(axis=1)
            for low, high in zip(ranges.low[:, span], ranges.high[:, span], strict=True)
        )
        if donors.evidence and (share := np.all(list(outside), axis=0).mean()) > _MOSTLY_UNSEEN:
            yield (
                f"For about {round(share, 1):.0%} of the target's rows, no donor has seen such a {covariate.name!r}. "
                "Check its unit and spelling, and leave it out if it describes the site and not the patient."
            )
    names = column_names(site.study)
    parted = {names[each.column][0].name for region in fit.regions for each in region.conditions}
    rare = [  # a level that was left out for no overlap has a warning of its own
        names[column]
        for column in fit.borrowed.averaging.support.rare.column
        if names[column][0].name not in parted or X[:, column].any()
    ]
    if levels := [f"{covariate.name!r} = {level!r}" for covariate, level in rare if level is not None]:
        more = f" and {len(levels) - 8} more levels" if len(levels) > 8 else ""
        yield (
            f"Too few patients in the whole network stand behind {', '.join(levels[:8])}{more} for the effect there to "
            "be known. Such patients' intervals are wide."
        )

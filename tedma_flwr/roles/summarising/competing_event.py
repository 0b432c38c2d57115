"""The effect on the competing events: a treatment can prevent a relapse by killing."""

from dataclasses import replace

import numpy as np

from tedma_flwr.estimation.evidence.new_site import blank_sample
from tedma_flwr.estimation.evidence.screening import is_impossible
from tedma_flwr.estimation.learners.built_in import DEFAULT_LEARNER
from tedma_flwr.estimation.weights.methods import find_method
from tedma_flwr.results.design_parts import CompetingEffect
from tedma_flwr.roles.summarising.claims import joint_interval, with_capped_error
from tedma_flwr.roles.summarising.fitted_run import Run


def describe_competing_event(run: Run) -> CompetingEffect | None:
    """By a fit of its own, with the donors that the main one uses. None if nobody has anything to say of it."""
    fit, kind = run.fit, run.fit.sample.kind.of_competing_event
    sent = {
        at: donor.competing
        for at, donor in enumerate(fit.evidence)
        if donor.competing and donor.competing.baseline and fit.borrowed.pooled[at]
    }
    if kind is None or not (sent or run.competing_sample):
        return None
    sample = run.competing_sample
    if sample is None:
        sample = blank_sample(fit.sample.X, fit.sample.widths, kind, list(sent.values()), fit.sample.source.treated)
        sample = replace(sample, sampling=fit.sample.sampling)
    sent = {at: donor for at, donor in sent.items() if not is_impossible(sample, donor)}
    if not (sent or sample.tells_of_the_effect):
        return None
    again = replace(fit.with_donors(list(sent)), sample=sample, evidence=list(sent.values()))
    again = replace(again, learner=DEFAULT_LEARNER, method=find_method("auto"))
    average = run.average_of(again.borrowed.averaging)
    claimed = joint_interval(average, run.comparisons)
    return CompetingEffect(
        **with_capped_error(average.estimates()[0]),
        evident=not claimed["low"] <= 0 <= claimed["high"],
        donors=int(np.sum(again.borrowed.pooled)),
    )

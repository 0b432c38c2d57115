"""Warnings about what a payload before format 3 leaves out, where the target cannot make up for it."""

from collections.abc import Iterator

import numpy as np

from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.roles.site import Site

_MILD = np.log(2.5)  # up to this ratio, an error in the target's baseline hardly shows as a modifier
_TIED = 0.1  # the share of those at risk who have the event at one time: it takes 5% off a log hazard ratio
_REMEDY = "Draft the study anew, and have the donors upgrade and share again."


def older_payload_cautions(site: Site, fit: TargetFit) -> Iterator[str]:
    """Such a payload states no baseline, and takes a hazard ratio as one step from no effect, on exact times."""
    sample, older = fit.sample, [each for each in fit.evidence if each.baseline is None and each.guarantee is None]
    if not (older and sample.kind.ratio):
        return
    if sample.assumed and not isinstance(site.effective_propensity, float):
        yield (
            "A payload of an older format does not say what share of its patients were treated. It was taken to be "
            f"half, and the effect's size is off if it was not. {_REMEDY}"
        )
    if isinstance(sample, TimedSample) and any(each.follow_up for each in older):
        if abs(fit.borrowed.averaging.centre[0]) > _MILD:
            yield (
                "The hazard ratio is far from 1, where a payload of format 2 can be corrected only roughly. Do not "
                f"rely on how the effect differs between patients. {_REMEDY}"
            )
        if sample.assumed or _has_many_ties(sample):
            yield (
                "If events are dated at visits, so that many are tied, a payload of format 2 understates the effect, "
                f"and that cannot be corrected. {_REMEDY}"
            )


def _has_many_ties(sample: TimedSample) -> bool:
    times, events = np.unique(sample.time[sample.recorded > 0], return_counts=True)
    at_risk = len(sample) - np.searchsorted(np.sort(sample.time), times)
    return bool(events @ ((events - 1) / at_risk) > _TIED * events.sum())

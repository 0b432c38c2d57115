"""One comparison at the target, fitted. A summary is made from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.adjustment.preparation import Observed
from tedma_flwr.estimation.checks.all_arms import carried_over
from tedma_flwr.estimation.evidence.screening import FLAGS, IMPOSSIBLE
from tedma_flwr.estimation.inference.averages import Averages, averages_over
from tedma_flwr.estimation.model.averaging import Averaging
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.estimation.weights.methods import Method
from tedma_flwr.roles.admission import Admitted
from tedma_flwr.roles.sampling import Comparable
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows

_ENOUGH_PATIENTS = 2000


@dataclass(frozen=True)
class Run:
    """One of so many `comparisons`, with the site and its rows as a study of those two arms would see them.

    Every figure is averaged over the same `patients`, whichever arm they had, so that the arms' figures add up.
    `others` are the fits of the other comparisons in which the target has outcomes.
    """

    site: Site
    rows: Rows
    comparable: Comparable
    method: Method
    fit: TargetFit
    donors: Admitted
    comparisons: int
    patients: Floats
    sampling: Sampling
    others: Sequence[TargetFit] = ()
    cautions: Sequence[str] = ()

    @property
    def is_blank(self) -> bool:
        """Whether the target has no outcomes for it. `rows` are then all the target's, and only their X is read."""
        return self.fit.sample.assumed is not None

    @property
    def arm(self) -> str:
        """The treated one."""
        return self.site.study.treatment.arms[0]

    @property
    def names(self) -> tuple[str, ...]:
        """The target's, and those of the donors with evidence on this arm."""
        return self.site.name, *self.donors.evidence

    @property
    def donor_keys(self) -> list[int]:
        """A number for each donor, the same in every comparison."""
        places = {name: place for place, name in enumerate(sorted(self.site.study.sites))}
        return [places[name] for name in self.donors.evidence]

    @property
    def some_patients(self) -> Floats:
        """Enough of them to average a function that has no noise."""
        return self.stand_ins[:: math.ceil(len(self.stand_ins) / _ENOUGH_PATIENTS)]

    @cached_property
    def stand_ins(self) -> Floats:
        """The patients or, if they have weights, rows of equal weight for the same population."""
        return self.sampling.stand_ins(self.patients)

    def average_of(self, averaging: Averaging, among: Bools | slice = slice(None)) -> Averages:
        """An estimate's mean over the patients, or some of them."""
        return averages_over(averaging, self.patients[among], sampling=self.sampling.take(among))

    @cached_property
    def average(self) -> Averages:
        """The borrowed effect over the patients."""
        return self.average_of(self.fit.borrowed.averaging)

    @cached_property
    def pseudo_outcomes(self) -> Floats:
        """One for each row of the sample. Their mean is the doubly robust effect for the patients."""
        if self.comparisons == 1 or self.is_blank:
            return self.fit.sample.aipw_scores
        return carried_over(self.fit, self.others, self.patients, self.sampling)

    @cached_property
    def competing_sample(self) -> Sample | None:
        """The target's rows with the competing events as the event, if the study has such and the target outcomes."""
        if self.is_blank or (observed := Observed.of(self.fit.sample).for_competing_event()) is None:
            return None
        return observed.sample(self.site.effective_propensity, np.random.default_rng(self.fit.seed))

    @cached_property
    def flags(self) -> dict[str, str]:
        """What looks wrong, by donor."""
        found = {name: FLAGS[flag] for name, flag in zip(self.donors.evidence, self.fit.flags, strict=True) if flag}
        return found | {name: reason for name, reason in self.donors.skipped.items() if reason == IMPOSSIBLE}

"""From a site's rows to the sample that it fits, and what its user should know of that."""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.compute import site_rng
from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Bools
from tedma_flwr.disclosure.coarse import RoundGrid, rounded
from tedma_flwr.disclosure.payload_checks import refusal_for
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.refusal import Refusal
from tedma_flwr.estimation.nuisance import POOR_OVERLAP, cross_fit, poor_overlap
from tedma_flwr.estimation.outcomes import KINDS, OutcomeKind
from tedma_flwr.estimation.overlap import OneArmRegion, in_any, one_arm_regions
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.region import Condition
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names, widths_of
from tedma_flwr.tables.encode import Rows

_TOLERATED_POOR_OVERLAP = 0.05


@dataclass(frozen=True)
class Comparable:
    """Which of a site's rows could have had either arm. The others lie in `regions`, which `groups` put in words."""

    kept: Bools
    regions: list[OneArmRegion]
    groups: list[str]

    @classmethod
    def among(cls, rows: Rows, study: Study, is_randomised: bool) -> "Comparable":
        """Look for patients with only one arm."""
        has_both_arms = 0 < rows.treated.sum() < len(rows.treated)
        regions = one_arm_regions(rows.X, widths_of(study), rows.treated, is_randomised) if has_both_arms else []
        groups = [
            f"patients with {' and '.join(_in_words(each, rows, study) for each in found.region.conditions)} were "
            f"{'always' if found.treated else 'never'} treated"
            for found in regions
        ]
        return cls(~in_any(regions, rows.X), regions, list(dict.fromkeys(groups)))

    def refusal(self, rows: Rows, study: Study, policy: Policy, sends: bool = True) -> Refusal | None:
        """Why no model may be fitted to the rows that are kept, if so."""
        events = kind_of(study).events(rows.outcome[self.kept])
        return refusal_for(rows.treated[self.kept], events, policy, sends)

    def cautions(self, name: str) -> list[str]:
        """The warning, if any patient is left out."""
        if not self.groups:
            return []
        return [
            f"No overlap at {name!r}: {'; '.join(self.groups)}. They are left out, since nothing shows what the other "
            "arm would do for them. Its results hold only for patients who could have had either arm."
        ]


def kind_of(study: Study) -> OutcomeKind:
    """The kind of outcome that the study declares."""
    return KINDS[study.outcome.declared_kind]


def refusal_of(rows: Rows, study: Study, policy: Policy) -> Refusal | None:
    """Why a donor with these rows would decline, if so."""
    return Comparable.among(rows, study, study.treatment.propensity is not None).refusal(rows, study, policy)


def check_outcomes(site: Site, rows: Rows) -> None:
    """Raise an error if an outcome cannot be of the study's kind."""
    kind = kind_of(site.study)
    if np.any(rows.outcome < kind.outcome_bounds[0]):
        raise InputError(
            f"At {site.name!r}, {site.study.outcome.column!r} is negative in some rows, but the study calls it an "
            f'{kind.name}. Correct those rows, or write kind = "number" under [outcome] in every copy of the study.'
        )


def sample_of(site: Site, rows: Rows, kept: Bools, leaves_site: bool) -> tuple[Sample, np.random.Generator]:
    """The `kept` rows, cross-fitted, and the site's randomness from there on.

    For a model that `leaves_site`, outcomes are clipped as the policy asks. Otherwise only wild ones are.
    """
    rng, kind = site_rng(site.seed, site.name), kind_of(site.study)
    order = np.lexsort((rows.outcome, rows.treated, *rows.X.T))  # so that the table's order cannot matter
    order = order[kept[order]]
    X, treated, recorded = rows.X[order], rows.treated[order], rows.outcome[order]
    outcome = kind.clip(recorded) if leaves_site else kind.tamed(recorded)
    return cross_fit(X, widths_of(site.study), treated, recorded, outcome, kind, site.effective_propensity, rng), rng


def sample_cautions(site: Site, sample: Sample) -> list[str]:
    """What this site's own user should know about how its rows were treated."""
    notes, propensity, treated = [], site.effective_propensity, sample.treated.mean()
    clipped = (sample.recorded - sample.outcome) * sample.inverse_propensity * np.where(sample.treated, 1, -1)
    if clipped.mean() ** 2 > sample.average_variance:
        notes.append(
            f"At {site.name!r}, clipping extreme outcomes moved the average effect by over a standard error. "
            "Check them, or analyse a transformed outcome."
        )
    if isinstance(propensity, float):
        if abs(treated - propensity) > 4 * np.sqrt(propensity * (1 - propensity) / len(sample)):
            notes.append(
                f"At {site.name!r}, about {round(treated, 1):.0%} of rows are treated, but the propensity is given as "
                f"{propensity:g}. Check it and the treated value, or leave it out to have it estimated."
            )
    elif (share := poor_overlap(sample).mean()) > _TOLERATED_POOR_OVERLAP:
        notes.append(
            f"Poor overlap at {site.name!r}: about {round(share, 1):.0%} of rows had under a {POOR_OVERLAP:.0%} chance "
            "of one arm. Their effects are extrapolated; consider leaving such patients out of the study."
        )
    return notes


def _in_words(condition: Condition, rows: Rows, study: Study) -> str:
    """With a round cut, since the words may be forwarded."""
    covariate, level = column_names(study)[condition.column]
    name = repr(covariate.name)
    if condition.if_missing or (covariate.levels and level is None and condition.above):
        return f"{name} missing"
    if covariate.levels and level is None:
        return f"{name} recorded"
    if covariate.levels:
        others = [other for other in covariate.levels if other != level]
        if condition.above or len(others) == 1:
            return f"{name} = {level if condition.above else others[0]!r}"
        return f"{name} other than {level!r}"
    values = rows.X[:, condition.column]
    grid, present = RoundGrid.of(values), values[~np.isnan(values)]
    if grid is None or (np.all(present == present.round()) and np.ptp(present) <= 10):  # a stage or a score
        return f"{name} {'over' if condition.above else 'at most'} {np.floor(condition.cut):g}"
    return f"{name} {'over' if condition.above else 'under'} about {rounded(condition.cut, grid.step):g}"

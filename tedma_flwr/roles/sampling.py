"""From a site's rows to the sample that it fits, and what its user should know of that."""

from dataclasses import dataclass, replace

import numpy as np

from tedma_flwr.base.compute import site_rng
from tedma_flwr.base.errors import InputError
from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import RoundGrid, rounded
from tedma_flwr.disclosure.payload.checks import refusal_for
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.payload.sampling_rules import with_capped_weights
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.adjustment.nuisance import POOR_OVERLAP, poor_overlap
from tedma_flwr.estimation.adjustment.overlap import OneArmRegion, in_any, one_arm_regions
from tedma_flwr.estimation.adjustment.preparation import Observed
from tedma_flwr.estimation.outcomes import OutcomeKind, declared_kind
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names, widths_of
from tedma_flwr.tables.encoding.rows import Rows

_TOLERATED_POOR_OVERLAP = 0.05
_OTHER_UNIT, _OTHER_RATE = 3.0, 2.5  # weeks and months differ by 4.3, less the rounding of the study's figures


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
        regions = (
            one_arm_regions(rows.X, widths_of(study), rows.treated, is_randomised, rows.sampling)
            if has_both_arms
            else []
        )
        groups = [
            f"patients with {_region_in_words(found.region, rows, study)} were "
            f"{'always' if found.treated else 'never'} treated"
            for found in regions
        ]
        kept = ~in_any(regions, rows.X)
        if rows.stratum is not None and has_both_arms:  # a centre with one arm has nothing to compare
            in_both = np.intersect1d(rows.stratum[kept & rows.treated], rows.stratum[kept & ~rows.treated])
            kept &= np.isin(rows.stratum, in_both)
        return cls(kept, regions, list(dict.fromkeys(groups)))

    def refusal(self, rows: Rows, study: Study, policy: Policy, sends: bool = True) -> Refusal | None:
        """Why no model may be fitted to the rows that are kept, if so."""
        events = kind_of(study).events(rows.outcome_by(study.outcome.horizon)[self.kept])
        return refusal_for(rows.treated[self.kept], events, policy, sends, rows.sampling.take(self.kept))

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
    return declared_kind(study.outcome.stated)


def refusal_of(rows: Rows, study: Study, policy: Policy) -> Refusal | None:
    """Why a donor with these rows would decline, if so. It takes part if it can compare any arm with the control."""
    if has_other_time_unit(rows, study):
        return Refusal("other-time-unit")
    arms = (two_arm_rows(rows, number) for number in range(1, 1 + len(study.treatment.arms)))
    is_randomised = study.treatment.propensity is not None
    refusals = [Comparable.among(some, study, is_randomised).refusal(some, study, policy) for some in arms]
    return None if None in refusals else refusals[0]


def two_arm_rows(rows: Rows, arm: int) -> Rows:
    """The rows of that arm and of the control."""
    both = rows.take(np.isin(rows.arm, (0, arm)))
    return replace(both, arm=(both.arm > 0).astype(np.int64))


def has_other_time_unit(rows: Rows, study: Study) -> bool:
    """Whether both the follow-up and the rate of events are off from the study's by one large factor.

    A site whose follow-up is merely short, or whose patients are merely sicker, is off in one of the two.
    """
    rate, usual_time = study.outcome.centre, study.outcome.scale
    time = rows.follow_up.get("exposure", rows.time)
    if time is None or not (rate and usual_time and time.sum() > 0):
        return False
    time = time.clip(max=np.quantile(time, 0.99, method="lower"))  # no one patient may make the site decline
    longer = max(float(np.median(time)), float(time.mean()) / 2) / usual_time
    window = (study.outcome.horizon or np.inf) * longer  # the horizon, were the unit off by that factor
    slower = rate * time.clip(max=window).sum() / max(rows.outcome[time <= window].sum(), 1.0)
    return bool(
        min(longer / _OTHER_UNIT, slower / _OTHER_RATE) > 1 or max(longer * _OTHER_UNIT, slower * _OTHER_RATE) < 1
    )


def check_outcomes(site: Site, rows: Rows) -> None:
    """Raise an error if an outcome cannot be of the study's kind."""
    kind = kind_of(site.study)
    if rows.time is None and np.any(rows.outcome < kind.outcome_bounds[0]):
        raise InputError(
            f"At {site.name!r}, {site.study.outcome.column!r} is negative in some rows, but the study calls it an "
            f'{kind.name}. Correct those rows, or write kind = "number" under [outcome] in every copy of the study.'
        )


def sample_of(site: Site, rows: Rows, kept: Bools, leaves_site: bool) -> tuple[Sample, np.random.Generator]:
    """The `kept` rows, cross-fitted, and the site's randomness from there on.

    For a model that `leaves_site`, outcomes and weights are clipped as the policy asks. Otherwise only wild outcomes
    are.
    """
    rng, kind = site_rng(site.seed, site.name), kind_of(site.study)
    order = sample_order(rows, kept)
    sampling = rows.sampling.take(order)
    recorded, by_role = rows.outcome[order], {role: each[order] for role, each in rows.follow_up.items()}
    outcome, follow_up = kind.prepared(recorded, by_role, kind.clip if leaves_site else kind.clip_wild)
    observed = Observed(
        rows.X[order],
        widths_of(site.study),
        rows.treated[order],
        recorded,
        outcome,
        kind,
        follow_up,
        None if rows.stratum is None else np.unique(rows.stratum[order], return_inverse=True)[1],
        with_capped_weights(sampling) if leaves_site else sampling,
    )
    return observed.sample(site.effective_propensity, rng), rng


def sample_order(rows: Rows, kept: Bools) -> Ints:
    """The `kept` rows as a sample holds them: sorted, so that the table's order cannot matter."""
    order = np.lexsort((*rows.details[::-1], rows.outcome, rows.treated, *rows.X.T))
    return order[kept[order]]


def in_sorted_order(X: Floats, sampling: Sampling) -> tuple[Floats, Sampling]:
    """The same for covariates alone, of which there may be none."""
    order = np.lexsort((sampling.weighted(np.ones(len(X))), *X.T))
    return X[order], sampling.take(order)


def is_implausible(propensity: float, treated: Bools, sampling: Sampling) -> bool:
    """Whether the treated share lies over four standard errors from that chance."""
    rows = sampling.size(treated | True) / sampling.effect_of_clusters(
        sampling.weighted(sampling.centred(treated.astype(float)))
    )
    return (sampling.mean(treated) - propensity) ** 2 > 16 * propensity * (1 - propensity) / rows


def sample_cautions(site: Site, sample: Sample) -> list[str]:
    """What this site's own user should know about how its rows were treated."""
    notes, propensity, treated = [], site.effective_propensity, sample.sampling.mean(sample.treated)
    clipped = sample.clipped_away * sample.inverse_propensity * np.where(sample.treated, 1, -1)
    if sample.sampling.mean(clipped) ** 2 > sample.average_variance:
        notes.append(
            f"At {site.name!r}, clipping extreme outcomes moved the average effect by over a standard error. "
            "Check them, or analyse a transformed outcome."
        )
    if isinstance(propensity, float):
        if is_implausible(propensity, sample.treated, sample.sampling):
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


def _region_in_words(region: Region, rows: Rows, study: Study) -> str:
    """Two cuts on one number are told as one range, since both may round to the same figure."""
    words = [_in_words(each, rows, study) for each in region.conditions]
    if len(words) == 2 and region.conditions[0].column == region.conditions[1].column:
        (name, is_rounded, first), (_, also_rounded, second) = (each.rpartition(" about ") for each in words)
        if is_rounded and also_rounded:
            name, (low, high) = name.rpartition(" ")[0], sorted((first, second), key=float)
            if region.conditions[0].above == region.conditions[1].above:
                return words[1]  # the second cut is found within the first
            return f"{name} close to {low}" if low == high else f"{name} between about {low} and {high}"
    return " and ".join(words)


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

"""One comparison at the target: whether its own rows will do, and its fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tedma_flwr.base.compute import site_rng
from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import round_step, tidy
from tedma_flwr.estimation.evidence.new_site import blank_sample
from tedma_flwr.estimation.evidence.screening import FLAGS, IMPOSSIBLE
from tedma_flwr.estimation.outcomes.time_to_event.censoring import last_followed
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.estimation.weights.methods import Blender
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.reference import Reference
from tedma_flwr.roles.admission import Admitted, admit, evidence_among
from tedma_flwr.roles.comparison import Comparison
from tedma_flwr.roles.sampling import in_sorted_order, kind_of, sample_of
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows, encode_covariates, missing_counts
from tedma_flwr.tables.table import Table

NEW_SITE_HINT = "or ask what the other sites lead one to expect here, with --new-site (in Python, new_site=True)"
_NOBODY = "Neither the target nor any usable donor has outcomes for the arm {arm!r}. Add donors, or leave that arm out."


@dataclass(frozen=True)
class TargetArm:
    """A comparison with its fit and its donors."""

    comparison: Comparison
    fit: TargetFit
    donors: Admitted

    @classmethod
    def of(
        cls, comparison: Comparison, arm: int, blank: Floats | None, reference: Reference, inbox: Inbox, method: Blender
    ) -> "TargetArm":
        """For the treated arm of that number. A target with no outcomes for it gives its covariates as `blank`."""
        site, comparable = comparison.site, comparison.comparable
        if blank is None:
            sample, rng = sample_of(site, comparison.rows, comparable.kept, leaves_site=False)
            regions = tuple(each.region for each in comparable.regions)
        else:
            rng, regions, propensity = site_rng(site.seed, site.name), (), site.effective_propensity
            X, evidence = in_sorted_order(blank), evidence_among(inbox, arm, reference)
            if not evidence:
                raise InputError(_NOBODY.format(arm=site.study.treatment.arms[0]))
            known = propensity if isinstance(propensity, float) else 0.5
            sample = blank_sample(X, reference.widths, kind_of(site.study), evidence, known)
        donors = admit(sample, reference, inbox, arm)
        fit = TargetFit(
            sample, reference, list(donors.evidence.values()), site.fitter, method, int(rng.integers(2**63)), regions
        )
        return cls(comparison, fit, donors)

    @property
    def is_blank(self) -> bool:
        """Whether the target has no outcomes for this comparison."""
        return self.fit.sample.assumed is not None

    @property
    def sites(self) -> tuple[str, ...]:
        """The target, and the donors with evidence on this arm."""
        return self.comparison.site.name, *self.donors.evidence

    @property
    def donor_keys(self) -> list[int]:
        """A number for each donor, the same in every comparison."""
        places = {name: place for place, name in enumerate(sorted(self.comparison.site.study.sites))}
        return [places[name] for name in self.donors.evidence]

    @cached_property
    def flags(self) -> dict[str, str]:
        """What looks wrong, by donor."""
        found = {name: FLAGS[flag] for name, flag in zip(self.donors.evidence, self.fit.flags, strict=True) if flag}
        return found | {name: reason for name, reason in self.donors.skipped.items() if reason == IMPOSSIBLE}

    def check_has_evidence(self) -> None:
        """Raise an error if nobody, here or elsewhere, has outcomes for this arm."""
        if self.is_blank and not self.fit.likelihoods[1].any():
            raise InputError(_NOBODY.format(arm=self.comparison.site.study.treatment.arms[0]))


def without_outcomes(table: Table, site: Site) -> Rows:
    """A new site's rows. All count as controls with no event, which no fit ever reads."""
    covariates, study = encode_covariates(table, site.study), site.study
    X, least = covariates.matrix(), site.policy.min_arm
    if len(X) < least:
        raise InputError(
            f"The new site {site.name!r} has {len(X)} rows: too few to show its case mix. Give {least} or more."
        )
    nothing, time = np.zeros(len(X)), None if study.outcome.time is None else np.zeros(len(X))
    left_out, lost = dict.fromkeys(("no_treatment", "other_arm", "no_outcome"), 0), {"treated": 0, "control": 0}
    missing = missing_counts(study, covariates.values)
    return Rows(
        X,
        nothing.astype(np.int64),
        nothing,
        time,
        None,
        left_out,
        missing,
        covariates.notes,
        (),
        tuple(found.caution for found in table.findings or () if found.caution),
        lost,
        nothing == 0,
    )


def own_rows_problem(comparison: Comparison, table: Table) -> InputError | None:
    """Why the target's own rows cannot judge the donors in this comparison, if so."""
    site, rows, comparable = comparison.site, comparison.rows, comparison.comparable
    refusal = comparable.refusal(rows, site.study, site.policy, sends=False)
    if refusal is None:
        return None
    arms, outcome = (table.column(part.column) for part in (site.study.treatment, site.study.outcome))
    has_rows = len(rows.treated) >= 2 * site.policy.min_arm
    if has_rows and len(set(rows.treated)) == 1:
        return InputError(
            f"{arms.place} has only one arm. A target needs treated and control rows. Add them, {NEW_SITE_HINT}."
        )
    if has_rows and np.ptp(rows.outcome) == 0 and not (rows.time is not None and rows.outcome[0]):
        fault = "is the same in every row" if rows.time is None else "shows no events"
        return InputError(f"{outcome.place} {fault}. A target needs an outcome that varies. Check it, {NEW_SITE_HINT}.")
    if comparable.groups:
        return InputError(
            f"No overlap at the target {site.name!r}: {'; '.join(comparable.groups)}. The patients who could have had "
            f"either arm have {refusal}, so the arms cannot be compared. If such a covariate was measured after "
            "treatment, leave it out; if it decided the treatment, these data cannot show the effect."
        )
    by_then = "" if rows.time is None else " Events count up to the horizon."
    return InputError(
        f"The target {site.name!r} has {refusal} ({rows.treated.sum()} treated and {(~rows.treated).sum()} "
        f"control rows with an outcome): too few to judge the donors by.{by_then} "
        f"Choose a larger site, {NEW_SITE_HINT}."
    )


def check_follow_up(comparison: Comparison) -> None:
    """Raise an error, with a horizon that would work, if the target's follow-up ends before the study's.

    The comparison has no `own_rows_problem`, and so has both arms.
    """
    rows, kept, outcome = comparison.rows, comparison.comparable.kept, comparison.site.study.outcome
    if rows.time is None or outcome.horizon is None:
        return
    last = last_followed(rows.time[kept], rows.outcome[kept] > 0, rows.treated[kept])
    if last < outcome.horizon:
        step = round_step(last / 10) if last else 1.0
        remedy = (
            f"A horizon of {tidy(np.floor(last / step) * step):g} would work. Choose that"
            if last
            else "Check the times"
        )
        raise InputError(
            f"At the target {comparison.site.name!r}, hardly anyone in one arm is followed up to the horizon, "
            f"{outcome.horizon:g}, in the unit of {outcome.time!r}. {remedy}, {NEW_SITE_HINT}."
        )

"""The operator's word on the model that a node will send: one that it holds back, or one fitted ahead of a run."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from pathlib import Path

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.disclosure.payload.spending import same_demands
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.exchange.ledger import Entry, Ledger, digest
from tedma_flwr.report.contents import describe_sharing
from tedma_flwr.report.ledger_wording import describe_other_ledgers
from tedma_flwr.roles.donor import Offer, locked, prepare, register_releases, rows_digest
from tedma_flwr.roles.donor_rows import donor_rows
from tedma_flwr.roles.guarantee import check_budget
from tedma_flwr.roles.odd_study import odd_study_note
from tedma_flwr.roles.refusals_sent import waiting_refusal
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.proposal import Ask, Proposal
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.encoding.rows import Rows


class Decision(Enum):
    """How it ended for one study, in the words that the operator is told."""

    APPROVED = "Approved. The node sends it when it is next asked."
    DECLINED = "Nothing was approved."
    STANDING = "This model has already left or been approved. The node sends it when it is next asked."
    NOT_A_DONOR = "A node with these settings fits no model for others, so there is nothing to approve."


def approve_model(settings: StudySettings, ask: Ask, read_key: Callable[[Path], SiteKey] = SiteKey.read) -> Decision:
    """Put a study's model to `ask` in words, and record an approval in the ledger. Nothing leaves.

    That is the model which the node holds back, unless the table or the policy has changed since. Otherwise it is
    fitted now. Raises InputError if there is neither such a model nor a table, if the site would send a refusal
    that needs no approval, or if the model would pass its total_epsilon.
    """
    if settings.sealed or (settings.name and not (settings.key or settings.ledger)):
        return Decision.NOT_A_DONOR
    study, ledger = Study.read(settings.path("study")), settings.own_ledger()
    waiting = ledger.waiting(study.fingerprint)
    if settings.data is None and (refusal := waiting_refusal(ledger, study.fingerprint)):
        with ledger.locked():
            return _put_to(ask, Offer(*refusal, needs_approval=True), ledger, study)
    rows = _present_rows(settings, study) if waiting else None
    if waiting and not _is_outdated(waiting, settings.policy, rows):
        if rows and (note := odd_study_note(rows, study)):
            warnings.warn(note, DataWarning, stacklevel=1)
        if waiting.origin.policy.epsilon is None or settings.key is None:
            with ledger.locked():
                return _approve_waiting(ledger, study, ask)
        site = replace(Site.of(settings, key=read_key(settings.path("key"))), ledger=ledger)
        with locked(site):  # the register, which knows what other ledgers have spent, is found by the key
            check_budget(site)
            decision = _approve_waiting(ledger, study, ask)
            register_releases(site, ledger)
        return decision
    if settings.data is None:
        raise InputError(
            f"No model for this study waits in {str(ledger.folder)!r}. A node fits one when it is asked. "
            "To fit one now, give --site with settings that name the table as data."
        )
    site = replace(Site.of(settings, key=read_key(settings.path("key"))), ledger=ledger)
    if not (targets := site.recipients):
        return Decision.NOT_A_DONOR
    with locked(site):
        offer, standing = prepare(site), ledger.standing(study.fingerprint, targets)
        if offer.is_plain_refusal and (standing or not offer.needs_approval):
            raise InputError(f"There is no model to approve, as this site would decline: {offer.content}.")
        lines = describe_sharing(site.name, study, offer.content, site.policy, targets, offer.needs_approval)
        is_same = standing and standing.body == digest(offer.body) and same_demands(standing.origin.policy, site.policy)
        if is_same and not offer.needs_approval:
            return Decision.STANDING
        if not ask(proposal := Proposal.of([*lines, *describe_other_ledgers(offer.other_ledgers)], offer, study)):
            return Decision.DECLINED
        proposal.file_in(ledger)
        offer.record(ledger, "approved")
        register_releases(site, ledger)
    return Decision.APPROVED


def _present_rows(settings: StudySettings, study: Study) -> Rows | None:
    """None if they cannot be read. The node may get its rows from a loader, and what it holds can still be approved."""
    try:
        return None if settings.data is None else donor_rows(lambda: settings.table(study), study, settings.policy)
    except InputError:
        return None


def _is_outdated(waiting: Entry, policy: Policy, rows: Rows | None) -> bool:
    """The learner is not compared, since a ClientApp may give the node one that the settings do not name."""
    has_other_policy = not same_demands(waiting.origin.policy, policy)
    if rows is None:
        return has_other_policy and policy.epsilon is not None
    return has_other_policy or waiting.origin.rows != rows_digest(rows)


def _approve_waiting(ledger: Ledger, study: Study, ask: Ask) -> Decision:
    """The caller holds the ledger's lock."""
    entry = ledger.waiting(study.fingerprint)
    if entry is None:  # someone else was quicker
        return Decision.STANDING
    return _put_to(ask, Offer.recorded(ledger, entry, study), ledger, study, f"Fitted at {entry.time}.")


def _put_to(ask: Ask, offer: Offer, ledger: Ledger, study: Study, *heading: str) -> Decision:
    lines = describe_sharing("This site", study, offer.content, offer.origin.policy, study.targets, True)
    if not ask(proposal := Proposal.of([*heading, *lines], offer, study)):
        return Decision.DECLINED
    proposal.file_in(ledger)
    offer.record(ledger, "approved")
    return Decision.APPROVED

"""The operator's word on the model that a node will send: one that it holds back, or one fitted ahead of a run."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.disclosure.payload.spending import same_demands
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.exchange.ledger import Entry, Ledger, digest
from tedma_flwr.report.contents import describe_sharing
from tedma_flwr.report.ledger_wording import describe_other_ledgers
from tedma_flwr.roles.donor import Offer, locked, prepare, register_releases, rows_digest
from tedma_flwr.roles.donor_rows import donor_rows
from tedma_flwr.roles.guarantee import check_budget
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.proposal import Ask, Proposal
from tedma_flwr.study.definition import Study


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
    if waiting and not _is_outdated(waiting, settings, study):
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
    targets = [target for target in study.targets if target != site.name]
    if not targets:
        return Decision.NOT_A_DONOR
    with locked(site):
        offer, standing = prepare(site), ledger.standing(study.fingerprint)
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


def _is_outdated(waiting: Entry, settings: StudySettings, study: Study) -> bool:
    """The learner is not compared, since a ClientApp may give the node one that the settings do not name."""
    if settings.policy.epsilon and not same_demands(waiting.origin.policy, settings.policy):
        return True
    if settings.data is None:
        return False
    try:
        rows = donor_rows(lambda: settings.table(study), study, settings.policy)
    except InputError:  # the node may get its rows from a loader; what it holds can still be approved
        return False
    return waiting.origin.rows != rows_digest(rows) or not same_demands(waiting.origin.policy, settings.policy)


def _approve_waiting(ledger: Ledger, study: Study, ask: Ask) -> Decision:
    """The caller holds the ledger's lock."""
    entry = ledger.waiting(study.fingerprint)
    if entry is None:  # someone else was quicker
        return Decision.STANDING
    offer = Offer.recorded(ledger, entry, study)
    lines = describe_sharing("This site", study, offer.content, entry.origin.policy, study.targets, True)
    if not ask(proposal := Proposal.of([f"Fitted at {entry.time}.", *lines], offer, study)):
        return Decision.DECLINED
    proposal.file_in(ledger)
    offer.record(ledger, "approved")
    return Decision.APPROVED

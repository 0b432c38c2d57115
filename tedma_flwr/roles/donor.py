"""The donor's whole job: from its table to sealed payloads. Every route is `prepare`, then `release`."""

import hashlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from tedma_flwr.base.blocks import blocks
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.payload.spending import same_demands, spends_budget
from tedma_flwr.estimation.learners.external import LearnerError
from tedma_flwr.exchange.body import Content, decode_body, encode_body
from tedma_flwr.exchange.envelope import Header, seal
from tedma_flwr.exchange.ledger import Entry, Event, Ledger, Origin, clock_serial, digest
from tedma_flwr.exchange.register import Register, release_id
from tedma_flwr.portable.model import Pickled
from tedma_flwr.roles.donor_model import fit_content
from tedma_flwr.roles.donor_rows import donor_rows
from tedma_flwr.roles.guarantee import GuaranteeError, check_budget, check_guarantee, guarantees_in
from tedma_flwr.roles.learner_choice import learner_name
from tedma_flwr.roles.odd_study import odd_study_note
from tedma_flwr.roles.refusals_sent import has_declined, refusals_in, standing_refusal, tells_of_rows, waiting_refusal
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Study, fingerprints_of
from tedma_flwr.tables.encoding.rows import Rows

log = logging.getLogger("tedma_flwr")


@dataclass(frozen=True)
class Offer:
    """What would leave, and where it came from.

    Attributes:
        needs_approval: Whether it could be compared with an answer that has left: a model, or a refusal.
        other_ledgers: The paths of the ledgers, other than the site's present one, that logged such a model.
        kept_body: The bytes in the ledger, if it comes from there. They leave as they are, whichever version made them.
    """

    content: Content
    origin: Origin
    needs_approval: bool = False
    other_ledgers: tuple[str, ...] = ()
    kept_body: bytes | None = field(default=None, repr=False)

    @classmethod
    def recorded(cls, ledger: Ledger, entry: Entry, study: Study) -> Self:
        """The model that an entry of the ledger names. Raises InputError if its file is missing or damaged."""
        body = ledger.body(entry)
        return cls(decode_body(body, study), entry.origin, entry.event == "held", kept_body=body)

    @property
    def body(self) -> bytes:
        """The bytes that a payload would hold."""
        return self.kept_body or encode_body(self.content)

    @property
    def is_plain_refusal(self) -> bool:
        """Whether it is a refusal that costs no epsilon. One that spends budget is kept and counted as a model is."""
        return isinstance(self.content, Refusal) and not spends_budget(self.content)

    def record(self, ledger: Ledger, event: Event, payloads: dict[str, bytes] | None = None) -> None:
        """Add it to the ledger."""
        if self.kept_body is None and not self.is_plain_refusal:
            ledger.stamp(self.body)
        if isinstance(self.content, Refusal):
            holds: Literal["refusal", "model"] = "refusal" if self.is_plain_refusal else "model"
            ledger.record(event, holds, str(self.content), self.body, self.origin, payloads)
        else:
            is_pickle = isinstance(self.content, Pickled)
            ledger.record(event, "pickle" if is_pickle else "model", None, self.body, self.origin, payloads)


def share(site: Site, targets: Sequence[str]) -> dict[str, bytes]:
    """Answer a request, unattended, with a payload for each target. Why a fit failed is logged here, and not sent.

    Once an answer has left for this study, that one is sent, until the operator approves another. For another study
    the reply is the same whether a model or a refusal waits.
    """
    with locked(site):
        try:
            offer = prepare(site)
        except InputError as error:
            log.error("%r has no new model. %s", site.name, error)
            offer = _declining(site, Offer(_refusal_after(error), origin_of(site)))
        except Exception:
            log.exception("%r has no new model.", site.name)
            offer = _declining(site, Offer(Refusal("failed"), origin_of(site)))
        if site.ledger and offer.needs_approval:
            _hold(site, site.ledger, offer)
            offer = Offer(standing_refusal(site.ledger, offer.origin) or Refusal("awaits-approval"), offer.origin)
        if offer.is_plain_refusal:
            offer = standing_offer(site) or offer
        try:
            return release(site, offer, targets)
        except GuaranteeError as error:  # the total was lowered after the model's approval
            log.error("%s", error)
            return release(site, Offer(error.refusal, offer.origin), targets)


def _hold(site: Site, ledger: Ledger, offer: Offer) -> None:
    if offer.is_plain_refusal:
        log.warning("%r would now decline (%s). That is not sent without approval.", site.name, offer.content)
        is_held = waiting_refusal(ledger, offer.origin.study) == (offer.content, offer.origin)
        if standing_offer(site) is None and not is_held:
            offer.record(ledger, "held")
        return
    waiting = ledger.waiting(offer.origin.study)
    if waiting is None or not same_origin(waiting.origin, offer.origin):
        offer.record(ledger, "held")
    log.warning("%r has a new model, which is not sent until its operator runs `tedma approve`.", site.name)


@contextmanager
def locked(site: Site) -> Iterator[None]:
    """Hold this from `prepare` to `release`."""
    if site.ledger is None:
        yield
        return
    with site.ledger.locked(), Register(site.key, site.study).locked():
        register_releases(site, site.ledger)  # the ledger may be older than the register, or from another machine
        yield


def standing_offer(site: Site) -> Offer | None:
    """The model that has left, or was approved, for this study under this policy."""
    entry = standing_entry(site.ledger, site) if site.ledger else None
    if site.ledger and entry and same_demands(entry.origin.policy, site.policy):
        return Offer.recorded(site.ledger, entry, site.study)
    return None


def standing_entry(ledger: Ledger, site: Site) -> Entry | None:
    """The last model sent or approved for the study, or else for that study as it was in an earlier format."""
    if ledger.has_withdrawn(site.study.fingerprint):
        return None
    return next(filter(None, (ledger.standing(each, site.recipients) for each in fingerprints_of(site.study))), None)


def prepare(site: Site, afresh: bool = False) -> Offer:
    """The model for the site's rows and settings: from the ledger if it has one, unless `afresh`.

    Raises InputError if the table does not fit the study or the ledger was changed, and GuaranteeError if the policy's
    differential privacy cannot be given or afforded.
    """
    if site.new_site:  # its arms and outcomes are never read, so it has nothing to give
        return Offer(Refusal("too-few-rows", site.policy.min_arm), origin_of(site))
    ledger = site.ledger
    if ledger is None or ledger.standing(site.study.fingerprint, site.recipients) is None:
        check_guarantee(site)  # before the table is read, or these refusals would show that it could be
        check_budget(site)
    rows = donor_rows(site.table, site.study, site.policy)
    if ledger is None:
        return Offer(fit_content(site, rows), origin_of(site))
    if note := odd_study_note(rows, site.study):
        warnings.warn(note, DataWarning, stacklevel=1)
    origin = origin_of(site, rows)
    standing, waiting = ledger.standing(origin.study, site.recipients), ledger.waiting(origin.study)
    if standing and same_origin(standing.origin, origin) and not afresh:
        return Offer.recorded(ledger, standing, site.study)
    check_guarantee(site)
    check_budget(site)
    if waiting and same_origin(waiting.origin, origin) and not afresh:
        return Offer.recorded(ledger, waiting, site.study)
    offer = Offer(fit_content(site, rows), origin)
    body = digest(offer.body)
    if offer.is_plain_refusal:
        return _declining(site, offer)
    if site.policy.epsilon is None:  # with a guarantee, each fit is a new draw of noise, even if it ends the same
        if standing and standing.body == body:
            return offer
        if not ledger.has_released() and release_id(origin.study, body) in Register(site.key, site.study).releases():
            return offer  # this very model has left through another ledger, so sending it again shows nothing new
    return _after_earlier_answers(site, ledger, offer)


def _declining(site: Site, offer: Offer) -> Offer:
    """A refusal that tells of the rows needs approval as a model does, unless it only repeats this study's."""
    ledger, refusal = site.ledger, offer.content
    if ledger is None or not isinstance(refusal, Refusal) or not tells_of_rows(refusal, offer.origin):
        return offer
    is_repeat = refusal == standing_refusal(ledger, offer.origin)
    return offer if is_repeat else _after_earlier_answers(site, ledger, offer)


def _after_earlier_answers(site: Site, ledger: Ledger, offer: Offer) -> Offer:
    others = ledgers_with_releases(site, ledger) - {str(ledger.folder.resolve())}
    return replace(offer, needs_approval=has_answered(site, ledger), other_ledgers=tuple(sorted(others)))


def has_answered(site: Site, ledger: Ledger) -> bool:
    """Whether anything that tells of the site's rows has left, so that a new answer needs approval."""
    return (
        ledger.has_released()
        or has_declined(ledger, site.study.fingerprint)
        or bool(ledgers_with_releases(site, ledger))
    )


def ledgers_with_releases(site: Site, ledger: Ledger) -> set[str]:
    """The paths of the ledgers through which, by the account's register or the key's folder, a model has left."""
    paths = set(Register(site.key, site.study).releases().values())
    if not paths and (beside_key := ledger.used_beside_key()):
        paths.add(str(beside_key.resolve()))
    return paths


def release(site: Site, offer: Offer, targets: Sequence[str]) -> dict[str, bytes]:
    """A payload for each target, logged. The caller has the operator's word for an offer that needs approval.

    Raises GuaranteeError for a model that would pass the policy's total_epsilon, whoever approved it.
    """
    if site.ledger is None:
        return seal_content(site, offer.content, targets)
    if not offer.is_plain_refusal:
        check_budget(site, digest(offer.body))
    payloads = _seal_body(site, offer.body, targets)
    if offer.needs_approval:
        offer.record(site.ledger, "approved")
    offer.record(site.ledger, "sent", payloads)
    register_releases(site, site.ledger)
    return payloads


def register_releases(site: Site, ledger: Ledger) -> None:
    """Enter in the account's register each answer of the ledger that has left, or is approved to."""
    refusals = [release_id(entry.origin.study, entry.body) for entry, why in refusals_in(ledger) if not why.is_fault]
    Register(site.key, site.study).add(dict.fromkeys(refusals) | guarantees_in(ledger), ledger.folder)


def seal_content(site: Site, content: Content, targets: Sequence[str]) -> dict[str, bytes]:
    """A payload for each target. Raises InputError for one that the site's copy of the study does not list."""
    return _seal_body(site, encode_body(content), targets)


def origin_of(site: Site, rows: Rows | None = None) -> Origin:
    """What a model of this site comes from, as the ledger records it."""
    hashed = None if rows is None else rows_digest(rows)
    learner = learner_name(site.learner)
    return Origin(study=site.study.fingerprint, rows=hashed, learner=learner, seed=int(site.seed), policy=site.policy)


def same_origin(one: Origin, other: Origin) -> bool:
    """Whether a model from one serves for the other. No seed or learner shapes a model that has a guarantee."""
    is_same_fit = one.policy.epsilon is not None or (one.learner, one.seed) == (other.learner, other.seed)
    return is_same_fit and (one.study, one.rows) == (other.study, other.rows) and same_demands(one.policy, other.policy)


def rows_digest(rows: Rows) -> str:
    """One hash of all the rows. They are sorted first, as their order changes no model."""
    columns = [*rows.X.T, rows.arm, rows.outcome, *rows.details]
    order, hashed = np.lexsort(columns), hashlib.sha256()
    for block in blocks(len(order), len(columns)):
        some = order[block]
        hashed.update(np.column_stack([rows.X[some], *(each[some] for each in columns[rows.X.shape[1] :])]).tobytes())
    return hashed.hexdigest()


def _refusal_after(error: InputError) -> Refusal:
    if isinstance(error, GuaranteeError):
        return error.refusal
    return Refusal("failed" if isinstance(error, LearnerError) else "bad-table")


def _seal_body(site: Site, body: bytes, targets: Sequence[str]) -> dict[str, bytes]:
    study = site.study
    for target in targets:
        if target not in study.targets or target not in study.sites:
            raise InputError(f"{target!r} is not a target with a key in this site's copy of the study. Add it there.")
    fingerprint, serial = study.fingerprint, site.ledger.next_serial() if site.ledger else clock_serial()
    return {
        target: seal(Header(fingerprint, site.name, target, serial), body, site.key, study.sites[target], study.format)
        for target in targets
    }

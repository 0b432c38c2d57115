"""The donor's whole job: from its table to sealed payloads. Every route is `prepare`, then `release`."""

import logging
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.disclosure.refusal import Refusal
from tedma_flwr.estimation.learners.external import LearnerError
from tedma_flwr.exchange.body import Content, decode_body, encode_body
from tedma_flwr.exchange.envelope import Header, seal
from tedma_flwr.exchange.ledger import Entry, Event, Ledger, Origin, digest
from tedma_flwr.portable.model import Pickled
from tedma_flwr.roles.donor_model import fit_content
from tedma_flwr.roles.learner_choice import learner_name
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.encode import Rows, encode_rows

log = logging.getLogger("tedma_flwr")


@dataclass(frozen=True)
class Offer:
    """What would leave, and where it came from. One that `needs_approval` could be differenced with an earlier one."""

    content: Content
    origin: Origin
    needs_approval: bool = False

    @classmethod
    def recorded(cls, ledger: Ledger, entry: Entry, study: Study) -> Self:
        """The model that an entry of the ledger names."""
        return cls(decode_body(ledger.body(entry), study), entry.origin, entry.event == "held")

    def record(self, ledger: Ledger, event: Event, payloads: dict[str, bytes] | None = None) -> None:
        """Add it to the ledger."""
        content, body = self.content, encode_body(self.content)
        if isinstance(content, Refusal):
            ledger.record(event, "refusal", str(content), body, self.origin, payloads)
        else:
            ledger.record(
                event, "pickle" if isinstance(content, Pickled) else "model", None, body, self.origin, payloads
            )


def share(site: Site, targets: Sequence[str]) -> dict[str, bytes]:
    """Answer a request, unattended. Why a fit failed is logged here, and only a refusal is sent.

    Once a model has left for this study, that one is sent, until the operator approves another.
    """
    with locked(site):
        try:
            offer = prepare(site)
        except InputError as error:
            log.error("%r has no new model. %s", site.name, error)
            offer = Offer(Refusal("failed" if isinstance(error, LearnerError) else "bad-table"), _origin(site, None))
        except Exception:
            log.exception("%r has no new model.", site.name)
            offer = Offer(Refusal("failed"), _origin(site, None))
        if site.ledger and offer.needs_approval:
            waiting = site.ledger.waiting(offer.origin.study)
            if waiting is None or waiting.origin != offer.origin:
                offer.record(site.ledger, "held")
            log.warning("%r has a new model, which is not sent until its operator runs `tedma approve`.", site.name)
            offer = Offer(Refusal("awaits-approval"), offer.origin)
        if isinstance(offer.content, Refusal):
            offer = standing_offer(site) or offer
        return release(site, offer, targets)


def locked(site: Site) -> AbstractContextManager[None]:
    """Hold this from `prepare` to `release`."""
    return site.ledger.locked() if site.ledger else nullcontext()


def standing_offer(site: Site) -> Offer | None:
    """The model that has left, or was approved, for this study under this policy."""
    entry = site.ledger.standing(site.study.fingerprint) if site.ledger else None
    if site.ledger and entry and entry.origin.policy == site.policy:
        return Offer.recorded(site.ledger, entry, site.study)
    return None


def prepare(site: Site, afresh: bool = False) -> Offer:
    """The model for the site's rows and settings: from the ledger if it has one, unless `afresh`."""
    rows, ledger = encode_rows(site.table(), site.study, may_lack=True), site.ledger
    origin = _origin(site, rows)
    if ledger is None:
        return Offer(fit_content(site, rows), origin)
    standing = ledger.standing(origin.study)
    for entry in () if afresh else (standing, ledger.waiting(origin.study)):
        if entry and entry.origin == origin:
            return Offer.recorded(ledger, entry, site.study)
    content = fit_content(site, rows)
    is_new = not isinstance(content, Refusal) and (standing is None or standing.body != digest(encode_body(content)))
    return Offer(content, origin, needs_approval=is_new and ledger.has_released())


def release(site: Site, offer: Offer, targets: Sequence[str]) -> dict[str, bytes]:
    """A payload for each target, logged. The caller has the operator's word for an offer that needs approval."""
    payloads = seal_content(site, offer.content, targets)
    if site.ledger:
        if offer.needs_approval:
            offer.record(site.ledger, "approved")
        offer.record(site.ledger, "sent", payloads)
    return payloads


def seal_content(site: Site, content: Content, targets: Sequence[str]) -> dict[str, bytes]:
    """A payload for each target."""
    study = site.study
    for target in targets:
        if target not in study.targets or target not in study.sites:
            raise InputError(f"{target!r} is not a target with a key in this site's copy of the study. Add it there.")
    body, fingerprint, serial = encode_body(content), study.fingerprint, time.time_ns() // 1000
    return {
        target: seal(Header(fingerprint, site.name, target, serial), body, site.key, study.sites[target], study.format)
        for target in targets
    }


def _origin(site: Site, rows: Rows | None) -> Origin:
    hashed = None
    if rows is not None:
        cells = np.column_stack([rows.X, rows.treated, rows.outcome])
        hashed = digest(cells[np.lexsort(cells.T)].tobytes())  # sorted, as the order of rows changes no model
    learner = learner_name(site.learner)
    return Origin(study=site.study.fingerprint, rows=hashed, learner=learner, seed=int(site.seed), policy=site.policy)

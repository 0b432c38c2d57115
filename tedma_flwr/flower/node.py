"""What a SuperNode can do for its site: fit, forward sealed files, store what arrives, combine."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property

from tedma_flwr.base.errors import FormatError, InputError
from tedma_flwr.base.files import FileInUseError
from tedma_flwr.exchange.envelope import read_header, verify
from tedma_flwr.exchange.faults import FAULTS, store_faults
from tedma_flwr.exchange.folder import store_payloads, stored_payloads
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.flower import protocol
from tedma_flwr.report.outputs import write_outputs
from tedma_flwr.roles.donor import has_answered, log, origin_of, share, standing_offer
from tedma_flwr.roles.guarantee import GuaranteeError, check_budget, check_guarantee
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.refusals_sent import standing_refusal
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target, TooFewDonorsError
from tedma_flwr.study.definition import Study, fingerprints_of
from tedma_flwr.tables.read import Data


class NodeFaultError(Exception):
    """Its argument is one of the protocol's fixed faults."""


class Node:
    """A node with its settings. `site` is None where it holds no private key."""

    def __init__(self, settings: StudySettings, site: Site | None) -> None:
        self._settings, self._site = settings, site
        given = site.name if site else settings.name
        names = {given} if given else {read_header(each).sender for each in self._sealed}
        if len(names) != 1:
            raise InputError('The settings need a key, or one site\'s sealed payloads, or name = "SITE". Add one.')
        (self.name,) = names

    @classmethod
    def of(cls, settings: StudySettings, load_data: Callable[[], Data] | None, learner: LearnerChoice = None) -> "Node":
        """The node that the settings describe."""
        return cls(settings, None if settings.key is None else Site.of(settings, load_data, learner=learner))

    def is_in(self, fingerprint: str | None) -> bool:
        """Whether the node holds that study. One that holds another does nothing for a request."""
        if self._site or self._settings.study:
            return self._study.fingerprint == fingerprint
        return any(read_header(each).study == fingerprint for each in self._sealed)

    def offer(self, target: str | None, fingerprint: str | None) -> list[bytes]:
        """The site's payloads for one target, or for all of them. A site that has sealed files never fits."""
        if self._settings.sealed is not None or self._site is None:
            # A payload of version 1 stays valid when its study is upgraded.
            studies = (fingerprint, *fingerprints_of(self._study)) if self._settings.study else (fingerprint,)
            payloads = [
                payload
                for payload, header in zip(self._sealed, map(read_header, self._sealed), strict=True)
                if header.sender == self.name and header.study in studies and target in (None, header.recipient)
            ]
            is_sole_target = self._settings.study and set(self._study.targets) == {self.name}
            if not payloads and not is_sole_target:
                raise NodeFaultError("nothing-sealed")
            return payloads
        targets = self._recipients(target)
        return list(share(self._site, targets).values()) if targets else []

    def state(self, target: str | None, fingerprint: str | None) -> str:
        """How the node stands towards a request of that target, or of a relay, as one of a dry run's fixed words.

        No table is read, and no other table would change the word. So a refusal counts as an answer like any other,
        and a newer model that waits beside an earlier answer goes unsaid: it would show that the rows have changed.
        """
        settings, site = self._settings, self._site
        if target is None and settings.study and self.name in self._study.targets and settings.payloads is None:
            raise NodeFaultError("not-receiving")
        if settings.sealed is not None or site is None:
            return "sealed" if self.offer(target, fingerprint) else "receives"
        if settings.data and not os.access(settings.data, os.R_OK):
            return "no-table"
        if not self._recipients(target):
            return "receives"
        if site.ledger is None or site.new_site:
            return "first-answer"
        try:
            site.ledger.check_writable()
            if standing_offer(site) or standing_refusal(site.ledger, origin_of(site)):
                return "answered"
            check_guarantee(site)
            check_budget(site)
        except InputError as error:
            log.error("%s", error)
            return error.refusal.code if isinstance(error, GuaranteeError) else "no-ledger"
        return "awaits-approval" if has_answered(site, site.ledger) else "first-answer"

    def key_marks(self) -> list[str]:
        """For its own keys and the targets', as its copy of the study lists them. Empty without a copy."""
        has_study = self._site or self._settings.study
        return protocol.key_marks(self._study, {self.name, *self._study.targets}) if has_study else []

    def receive(self, payloads: list[bytes], faults: Mapping[str, str]) -> tuple[str, bool]:
        """Store the genuine payloads for this site, and the faults of the donors that have none.

        With a key and an `out` folder, also combine them. Returns "stored" or "combined", and whether it combined
        without a usable donor.
        """
        settings, site, study = self._settings, self._site, self._study
        if settings.payloads is None:
            raise NodeFaultError("not-receiving")
        genuine, faults = [], {name: fault for name, fault in faults.items() if fault in FAULTS}
        for payload in payloads:
            try:
                if verify(payload, study).recipient == self.name:
                    genuine.append(payload)
            except FormatError as error:
                log.error("A payload was not stored: %s.", error)
                with suppress(FormatError):
                    faults[read_header(payload).sender] = "rejected"
        if payloads and not genuine:
            raise NodeFaultError("all-bad")
        settings.payloads.mkdir(parents=True, exist_ok=True)
        store_payloads(genuine, settings.payloads)
        faults = {name: fault for name, fault in faults.items() if name in study.sites and name != self.name}
        store_faults(faults, settings.payloads, study, self.name)
        if site is None or settings.out is None:
            return "stored", False
        try:
            target = Target(site, settings.method, settings.min_donors)
            analysis = target.combine(Inbox.of_folder(settings.payloads, study, site.key, site.trust_code))
            write_outputs(analysis, settings.out)
        except (TooFewDonorsError, FileInUseError) as error:
            log.error("%s", error)
            raise NodeFaultError("file-in-use" if isinstance(error, FileInUseError) else "too-few-donors") from error
        return "combined", not analysis.summary["borrowed"]

    def _recipients(self, target: str | None) -> list[str]:
        targets = [name for name in self._study.targets if name != self.name and target in (None, name)]
        if target is not None and not targets:
            raise NodeFaultError("not-a-target")
        return targets

    @cached_property
    def _study(self) -> Study:
        return self._site.study if self._site else Study.read(self._settings.path("study"))

    @cached_property
    def _sealed(self) -> list[bytes]:
        """Only what is framed as a payload is ever sent, whatever else lies in the folder."""
        payloads = []
        for payload in stored_payloads(self._settings.sealed) if self._settings.sealed else ():
            with suppress(FormatError):
                read_header(payload)
                payloads.append(payload)
        return payloads

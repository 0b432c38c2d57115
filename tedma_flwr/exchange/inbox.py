"""The payloads that reach a target, sorted into one model or one reason for each donor."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Self

from tedma_flwr.base.errors import FormatError
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.exchange.body import Content, Model, decode_body
from tedma_flwr.exchange.envelope import read_header, unseal
from tedma_flwr.exchange.faults import stored_reasons
from tedma_flwr.exchange.folder import stored_payloads
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.portable.model import Pickled
from tedma_flwr.study.definition import Study

_UNTRUSTED = "it sent a pickle, and the target has not named it as trusted to run code"


class Inbox:
    """What it holds in the end does not depend on the order in which things arrive.

    It keeps the pickles of the `trusted` donors alone, and loads none.
    """

    def __init__(self, study: Study, key: SiteKey, trusted: Collection[str] = ()) -> None:
        self._study, self._key, self._trusted = study, key, trusted
        self._latest: dict[str, tuple[tuple[int, bytes], Content | str]] = {}
        self._faults: dict[str | None, set[str]] = {}
        self.donors = sorted(study.sites.keys() - {key.name})

    @classmethod
    def of_folder(cls, folder: Path, study: Study, key: SiteKey, trusted: Collection[str] = ()) -> Self:
        """The payloads stored in a folder, with the reasons that a relay gave for those that are missing."""
        inbox = cls(study, key, trusted)
        for payload in stored_payloads(folder):
            inbox.add(payload)
        for name, reason in stored_reasons(folder, study, key.name).items():
            inbox.add_fault(name, reason)
        return inbox

    def add(self, payload: bytes, carrier: str | None = None) -> bool:
        """Take in a payload, and say if it is valid. `carrier`, who seems to have sent it, only names a bad one."""
        try:
            body = unseal(payload, self._study, self._key)
            content = decode_body(body, self._study)
        except FormatError as error:
            if carrier not in self._study.sites:
                with suppress(FormatError):
                    carrier = read_header(payload).sender
            self.add_fault(carrier, f"bad payload: {error}")
            return False
        header = read_header(payload)
        rank = (header.serial, hashlib.sha256(body).digest())
        if header.sender not in self._latest or rank > self._latest[header.sender][0]:
            untrusted = isinstance(content, Pickled) and header.sender not in self._trusted
            self._latest[header.sender] = rank, _UNTRUSTED if untrusted else content
        return True

    def add_fault(self, name: str | None, reason: str) -> None:
        """Note why a site may have no model. A valid payload from it overrides this, as anyone could claim it."""
        self._faults.setdefault(name if name in self._study.sites else None, set()).add(reason)

    def forget_faults(self) -> None:
        """Keep only models, and refusals that asking again would not change."""
        self._faults.clear()
        self._latest = {name: held for name, held in self._latest.items() if not _is_fault(held[1])}

    @property
    def answered(self) -> set[str]:
        """The donors that have sent a valid payload."""
        return self._latest.keys() - {self._key.name}

    def models(self) -> dict[str, Model]:
        """The donors' models, by name."""
        contents = {name: self._latest[name][1] for name in self.donors if name in self._latest}
        return {name: content for name, content in contents.items() if not isinstance(content, Refusal | str)}

    def skipped(self) -> dict[str, str]:
        """Why each other donor has none."""
        models = self.models()
        return {
            name: str(self._latest[name][1])
            if name in self._latest
            else min(self._faults.get(name, {"no payload arrived"}))
            for name in self.donors
            if name not in models
        }

    def unattributed(self) -> list[str]:
        """Faults that belong to no site of the study."""
        return sorted(self._faults.get(None, ()))


def _is_fault(content: Content | str) -> bool:
    return isinstance(content, str) or (isinstance(content, Refusal) and content.may_pass)

"""The blind relay: a coordinator that is no site, holds no private key, and passes sealed payloads on."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result

from tedma_flwr.base.errors import FormatError, InputError
from tedma_flwr.base.files import file_stem
from tedma_flwr.base.types import FilePath
from tedma_flwr.exchange.envelope import read_header, verify
from tedma_flwr.exchange.folder import store_payloads, stored_payloads
from tedma_flwr.flower import protocol
from tedma_flwr.flower.collecting import TIMEOUT, Collecting, check_one_exchange, log
from tedma_flwr.flower.internals import instruction
from tedma_flwr.study.definition import Study


@dataclass(kw_only=True)
class RelayResult(Result):
    """Who was served and who was not. The relay learns nothing else.

    Attributes:
        delivered: For each target reached, "combined" or "stored".
        undelivered: For each other target, the reason.
        missing: For each donor without a payload for some target, the reason.
    """

    delivered: dict[str, str]
    undelivered: dict[str, str]
    missing: dict[str, str]

    def check(self) -> None:
        """Raise an error, and so fail the run, if a target was not served."""
        if self.undelivered:
            reasons = "; ".join(f"{name!r} ({reason})" for name, reason in self.undelivered.items())
            raise InputError(f"Not delivered to {reasons}. Put that right and run again.")


class BlindRelay(Collecting):
    """Collect every donor's payloads for every target, then hand each target its own. Each donor fits once.

    Args:
        study: The study, or its file. Its public keys serve to drop forgeries.
        payloads: A folder in which payloads are stored as they arrive. Donors found there are not asked again.
        connect_timeout: Seconds to wait for sites whose nodes have not connected.
    """

    def __init__(
        self, study: Study | FilePath, *, payloads: FilePath | None = None, connect_timeout: float = 60.0
    ) -> None:
        study = study if isinstance(study, Study) else Study.read(study)
        if not study.targets or not set(study.targets) <= study.sites.keys():
            raise InputError("The study needs one or more targets, each with its keys under [sites]. Add them.")
        self._folder = None if payloads is None else Path(payloads)
        super().__init__(study, connect_timeout, None)

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord | None = None,
        num_rounds: int = 1,
        timeout: float = TIMEOUT,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> RelayResult:
        """Collect for up to `timeout` seconds, then deliver for up to as long. The other arguments are not used."""
        check_one_exchange(num_rounds, evaluate_fn)
        self._begin(timeout)
        self.summary()
        self._collect(grid)
        missing = {name: self._faults.get(name, "not-a-target") for name in sorted(self._lacking())}
        self._deliver(grid, missing)
        result = RelayResult(
            train_metrics_clientapp={1: self._counts()},
            delivered=dict(sorted(self._done.items())),
            undelivered={
                name: protocol.FAULTS[self._faults.get(name, "late")]
                for name in self._study.targets
                if name not in self._done
            },
            missing={name: protocol.FAULTS[fault] for name, fault in missing.items()},
        )
        for title, sites in (("Delivered to", result.delivered), ("Missing donor", result.missing)):
            for name, text in sites.items():
                log.info("%s %r: %s", title, name, text)
        return result

    def summary(self) -> None:
        """Log the configuration."""
        study = self._study
        log.info(
            "BlindRelay: %d sites, %d targets, study %s", len(study.sites), len(study.targets), study.fingerprint[:16]
        )
        if self._stored:
            log.info("%d donors have payloads in %s and are not asked again", len(self._stored), self._folder)

    def _begin(self, timeout: float) -> None:
        super()._begin(timeout)
        self._held: dict[str, dict[str, tuple[int, bytes]]] = {name: {} for name in self._study.sites}
        self._done: dict[str, str] = {}
        for folder in map(self._folder_for, self._study.targets):
            for payload in stored_payloads(folder) if folder and folder.exists() else ():
                self._hold(payload)
        self._stored = sorted(name for name in self._held.keys() - self._lacking() if self._held[name])

    def _lacking(self) -> set[str]:
        return {name for name, held in self._held.items() if set(self._study.targets) - {name} - held.keys()}

    def _wanted(self) -> set[str]:
        return self._lacking() | (set(self._study.targets) - self._heard)  # a target's node must be found too

    def _request(self) -> RecordDict:
        return protocol.content(study=self._fingerprint, have=self._stored)

    def _take(self, name: str | None, reply: Message) -> None:
        if name in self._study.targets and (done := protocol.text_field(reply, "done")) in ("stored", "combined"):
            self._done[name] = done
        for payload in protocol.payloads_of(reply):
            if not self._hold(payload):
                self._faults[name or ""] = "bad-payload"
            elif folder := self._folder_for(read_header(payload).recipient):
                store_payloads([payload], folder)

    def _folder_for(self, target: str) -> Path | None:
        """Named for the target's key too, so that payloads which a new key cannot open are asked for again."""
        if self._folder is None or target not in self._study.targets:
            return None
        return self._folder / file_stem(f"{target[:30]}-{self._study.sites[target].encryption_key[:8]}")

    def _hold(self, payload: bytes) -> bool:
        try:
            header = verify(payload, self._study)
        except FormatError:
            return False
        held = self._held[header.sender]
        held[header.recipient] = max(held.get(header.recipient, (header.serial, payload)), (header.serial, payload))
        return True

    def _deliver(self, grid: Grid, missing: dict[str, str]) -> None:
        messages = []
        for node, target in self._names.items():
            if (
                target in self._study.targets
                and target in self._heard
                and self._faults.get(target) not in ("lost", "late")
            ):
                payloads = [held[target][1] for held in self._held.values() if target in held]
                content = protocol.content(
                    study=self._fingerprint,
                    deliver="yes",
                    target=target,
                    payloads=payloads,
                    absent=list(missing),
                    reasons=list(missing.values()),
                )
                messages.append(instruction(content, node, protocol.MESSAGE_TYPE, self._timeout))
                self._faults.pop(target, None)
        self._pending, deadline = {}, time.monotonic() + self._timeout
        self._send(grid, messages)
        while self._pending and time.monotonic() < deadline:
            self._pull(grid)

"""The blind relay: a coordinator that is no site, holds no private key, and passes sealed payloads on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result

from tedma_flwr.base.errors import FormatError, InputError, listing
from tedma_flwr.base.files import file_stem
from tedma_flwr.base.types import FilePath
from tedma_flwr.exchange.envelope import Header, verify
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.exchange.folder import store_payloads, stored_payloads
from tedma_flwr.flower import protocol
from tedma_flwr.flower.canvass import Canvass
from tedma_flwr.flower.collecting import (
    COLLECTING,
    MOST_NAMES,
    TIMEOUT,
    Collecting,
    check_one_exchange,
    log,
    tell,
    tell_of_stand_in,
)
from tedma_flwr.study.definition import Study


@dataclass(kw_only=True)
class RelayResult(Result):
    """Who was served and who was not. The relay learns nothing else.

    Attributes:
        delivered: For each target reached, "combined" or "stored".
        undelivered: For each other target, the reason.
        missing: For each donor without a payload for some target, the reason.
        from_store: For each donor that did not answer, and whose stored payloads were used, the reason.
        without_donors: The targets that got no payload, or combined and could use none. The relay is not told why.
    """

    delivered: dict[str, str]
    undelivered: dict[str, str]
    missing: dict[str, str]
    from_store: dict[str, str] = field(default_factory=dict)
    without_donors: list[str] = field(default_factory=list)

    def check(self) -> None:
        """Raise an error, and so fail the run, if a target was not served."""
        if self.undelivered:
            reasons = "; ".join(f"{name!r} ({reason})" for name, reason in self.undelivered.items())
            raise InputError(f"Not delivered to {reasons}. Put that right and run again.")


class BlindRelay(Collecting):
    """Collect every donor's payloads for every target, then hand each target its own. Each donor fits once.

    Args:
        study: The study, or its file. Its public keys serve to drop forgeries.
        payloads: A folder in which payloads are stored as they arrive. They stand in for donors that do not answer.
        connect_timeout: Seconds to wait for sites whose nodes have not connected, or were lost.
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
        self._ask(grid, COLLECTING)
        stand_ins = self._account_for_donors()
        self._canvass, self._is_delivering = self._canvass.follow_up(self._study.targets), True
        self._ask(grid, "Delivering")
        faults = self._canvass.faults
        result = RelayResult(
            train_metrics_clientapp={1: self._counts()},
            delivered=dict(sorted(self._done.items())),
            undelivered={
                name: FAULTS[faults.get(name, "failed")] for name in self._study.targets if name not in self._done
            },
            missing={name: FAULTS[fault] for name, fault in self._absent.items()},
            from_store={name: FAULTS[fault] for name, fault in stand_ins.items()},
            without_donors=sorted(self._alone),
        )
        for name, done in result.delivered.items():
            tell("result", f"Delivered to {name!r}, whose node {done} the payloads.")
        for name, reason in result.undelivered.items():
            tell("result", f"Not delivered to {name!r}: {reason}.")
        for name in result.without_donors:
            tell("warning", f"No donor could be used by {name!r}, which has only its local model.")
        return result

    def summary(self) -> None:
        """Log the configuration."""
        study = self._study
        log.info(
            "BlindRelay: %d sites, %d targets, study %s", len(study.sites), len(study.targets), study.fingerprint[:16]
        )

    def _begin(self, timeout: float) -> None:
        super()._begin(timeout)
        sites = self._study.sites
        self._held: dict[str, dict[str, tuple[int, bytes]]] = {target: {} for target in self._study.targets}
        self._lacking = {name for name in sites if self._recipients(name)}
        self._absent: dict[str, str] = {}
        self._done: dict[str, str] = {}
        self._alone: set[str] = set()
        self._is_delivering = False
        for folder in map(self._folder_for, self._study.targets):
            for payload in stored_payloads(folder) if folder and folder.exists() else ():
                self._hold(payload)
        # A stored payload may be a refusal, which the relay cannot tell, so every site is asked and waited for.
        self._canvass = Canvass(sites, sites, sites, self._connect_timeout)

    def _recipients(self, donor: str) -> set[str]:
        return self._held.keys() - {donor}

    def _missing_count(self) -> int:
        return len(self._lacking)

    def _request(self, name: str) -> RecordDict:
        if not self._is_delivering:
            return protocol.content(study=self._fingerprint)
        if name not in self._held:  # a node that has just connected under no site's name, and will now give one
            return protocol.content(study=self._fingerprint, deliver="yes")
        absent = {donor: fault for donor, fault in self._absent.items() if donor not in self._held[name]}
        return protocol.content(
            study=self._fingerprint,
            deliver="yes",
            target=name,
            payloads=[payload for _, payload in self._held[name].values()],
            absent=list(absent),
            reasons=list(absent.values()),
        )

    def _take(self, node: int, name: str, reply: Message) -> None:
        if self._is_delivering:
            self._take_receipt(node, name, reply)
        else:
            self._take_payloads(name, reply)

    def _take_payloads(self, name: str, reply: Message) -> None:
        served = set()
        for payload in protocol.payloads_of(reply):
            if (header := self._hold(payload)) is None:
                self._canvass.faults[name] = "bad-payload"
                continue
            if header.sender == name:
                served.add(header.recipient)
            if folder := self._folder_for(header.recipient):
                store_payloads([payload], folder)
        if name not in self._canvass.faults and served >= self._recipients(name):
            self._canvass.note_answer(name)

    def _take_receipt(self, node: int, name: str, reply: Message) -> None:
        if name not in self._held or name in self._canvass.faults:
            return
        done = protocol.text_field(reply, "done")
        if done in ("stored", "combined"):
            self._done[name] = done
            self._canvass.note_answer(name)
            if protocol.text_field(reply, "alone") or (done == "stored" and not self._held[name]):
                self._alone.add(name)
        else:  # it has only given its name
            self._canvass.ask_again(node)

    def _account_for_donors(self) -> dict[str, str]:
        """Say who answered. Returns the fault of each donor whose stored payloads stand in."""
        donors = [name for name in sorted(self._study.sites) if self._recipients(name)]
        silent, faults = self._canvass.unanswered, self._canvass.faults
        faults = {name: faults.get(name, "not-a-target") for name in donors if name in silent}
        self._absent = {name: fault for name, fault in faults.items() if name in self._lacking}
        stand_ins = {name: fault for name, fault in faults.items() if name not in self._lacking}
        if answered := listing((name for name in donors if name not in silent), MOST_NAMES):
            tell("result", f"Answered: {answered}. Only a target can tell a model from a refusal.")
        for name, fault in stand_ins.items():
            tell_of_stand_in(name, fault)
        for name, fault in self._absent.items():
            tell("result", f"Missing donor {name!r}: {FAULTS[fault]}.")
        return stand_ins

    def _folder_for(self, target: str) -> Path | None:
        """Named for the target's key too, so that payloads which a new key cannot open never stand in."""
        if self._folder is None or target not in self._study.targets:
            return None
        return self._folder / file_stem(f"{target[:30]}-{self._study.sites[target].encryption_key[:8]}")

    def _hold(self, payload: bytes) -> Header | None:
        """Keep a payload if it is its sender's latest for a target. Returns its header, or None for a forgery."""
        try:
            header = verify(payload, self._study)
        except FormatError:
            return None
        if (held := self._held.get(header.recipient)) is not None:
            held[header.sender] = max(held.get(header.sender, (header.serial, payload)), (header.serial, payload))
        if all(header.sender in self._held[target] for target in self._recipients(header.sender)):
            self._lacking.discard(header.sender)
        return header

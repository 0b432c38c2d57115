"""What both strategies share: asking the nodes, and pulling replies until a deadline."""

import logging
import time
from abc import abstractmethod
from collections.abc import Iterable

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.flower import protocol
from tedma_flwr.flower.canvass import Canvass
from tedma_flwr.flower.internals import LOST_CODES, instruction
from tedma_flwr.report.run_log import Kind, RunLine
from tedma_flwr.study.definition import Study

TIMEOUT = 3600.0
COLLECTING = "Collecting the donors' models"
MOST_NAMES = 100
_POLL_SECONDS = 0.5
log = logging.getLogger("flwr")


def tell(kind: Kind, text: str) -> None:
    """Write a line for whoever started the run. All who can reach the SuperLink can read it."""
    log.info("%s", RunLine(kind, text))


def tell_of_stand_in(name: str, fault: str) -> None:
    """Say that a donor's stored payload is used, as it may be out of date."""
    tell("result", f"Used the payload that {name!r} sent in an earlier run. This time, {FAULTS[fault]}.")


class Collecting(Strategy):
    """A strategy that collects payloads. A subclass makes the `_canvass` when it begins."""

    _canvass: Canvass

    def __init__(self, study: Study, connect_timeout: float, progress: Progress | None) -> None:
        self._study, self._progress = study, progress or no_progress
        self._fingerprint = study.fingerprint
        self._versions: dict[str, str | None] = {}  # of each node that has replied itself
        self._connect_timeout = _seconds("connect_timeout", connect_timeout)
        self._begin(TIMEOUT)

    @abstractmethod
    def _request(self, name: str) -> RecordDict:
        """What a node of that name is asked."""

    @abstractmethod
    def _take(self, node: int, name: str, reply: Message) -> None:
        """Keep what a reply brought, and tell the canvass of each site that has answered."""

    @abstractmethod
    def _missing_count(self) -> int:
        """How many donors' payloads are lacking."""

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """A request for each node that may belong to a wanted site and has not been asked since it last connected."""
        return [
            instruction(self._request(self._canvass.names[node]), node, protocol.MESSAGE_TYPE, self._timeout)
            for node in self._canvass.nodes_to_ask(list(grid.get_nodes()))
        ]

    def aggregate_train(self, server_round: int, replies: Iterable[Message]) -> tuple[None, MetricRecord]:
        """Check and keep what some replies brought. Returns the counts so far."""
        for reply in replies:
            self._note(reply)
        return None, self._counts()

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """No messages: a target evaluates on its own rows."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> None:
        """Nothing to aggregate."""

    def _begin(self, timeout: float) -> None:
        self._timeout = _seconds("timeout", timeout)

    def _counts(self) -> MetricRecord:
        return MetricRecord({"sites": len(self._study.sites), "missing": self._missing_count()})

    def _ask(self, grid: Grid, stage: str) -> None:
        """Ask, and wait until every wanted site has been heard, or for as long as the limits allow."""
        canvass, deadline = self._canvass, time.monotonic() + self._timeout
        total, replies = len(canvass.unanswered), list[Message]()
        tell("progress", f"{stage}: waiting for {listing(sorted(canvass.unanswered)) or 'nobody'}.")
        while canvass.unanswered:
            self._progress(stage, total - len(canvass.unheard), total)
            # Looking at every node takes time in proportion to their number, so it is left until replies pause.
            if not replies and not self._send(grid):
                if not canvass.is_worth_waiting():
                    break
                time.sleep(_POLL_SECONDS)
            replies = list(grid.pull_messages(list(canvass.pending))) if canvass.pending else []
            self.aggregate_train(1, replies)
            if time.monotonic() >= deadline:
                break
        canvass.close()
        self._progress(stage, total, total)

    def _send(self, grid: Grid) -> bool:
        """Ask the nodes that are due. Returns whether there were any."""
        messages = self.configure_train(1, ArrayRecord(), ConfigRecord(), grid)
        if messages:  # always a list: a real SuperLink fails on a generator
            sent = zip(grid.push_messages(messages), messages, strict=False)
            self._canvass.pending |= {key: message.metadata.dst_node_id for key, message in sent if key}
        return bool(messages)

    def _note(self, reply: Message) -> None:
        canvass, sites = self._canvass, self._study.sites
        # An expired message comes back from the SuperLink, not from the node that it was sent to.
        node = canvass.pending.pop(reply.metadata.reply_to_message_id, reply.metadata.src_node_id)
        known, fault = canvass.names.get(node, ""), protocol.text_field(reply, "fault")
        name = protocol.text_field(reply, "site") or known
        if known in sites and name != known:
            name, fault = known, "wrong-name"
        if reply.has_error():  # its text may hold a patient's value, so only its code is read
            fault = LOST_CODES.get(reply.error.code, "failed")
        if fault is not None and fault not in FAULTS:  # from a later version
            fault = "failed"
        canvass.note_reply(node, name, fault)
        if name in sites:
            said = f"{name!r}: {FAULTS[fault]}." if fault else f"{name!r} replied."
            if not reply.has_error():
                self._versions[name] = protocol.version_of(reply)
                said += f" It has tedma-flwr {self._versions[name] or 'from before 0.3.0'}."
            tell("progress", said)
        self._take(node, name, reply)


def check_one_exchange(num_rounds: int, evaluate_fn: object) -> None:
    """Refuse the arguments of Flower's signature that cannot be honoured."""
    if num_rounds != 1 or evaluate_fn is not None:
        raise InputError("This strategy runs one round and evaluates by itself. Leave out num_rounds and evaluate_fn.")


def _seconds(name: str, value: float) -> float:
    if not isinstance(value, int | float) or not 0 <= value < float("inf"):
        raise InputError(f"{name} is {value!r}. Every wait has a limit: give a number of seconds.")
    return float(value)

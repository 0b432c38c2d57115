"""What both strategies share: asking each node once, and pulling replies until a deadline."""

import logging
import time
from abc import abstractmethod
from collections.abc import Iterable

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Progress, no_progress
from tedma_flwr.flower import protocol
from tedma_flwr.flower.internals import LOST_CODES, instruction
from tedma_flwr.study.definition import Study

TIMEOUT = 3600.0
_POLL_SECONDS = 0.5
log = logging.getLogger("flwr")


class Collecting(Strategy):
    """A strategy that collects payloads. A node is known by the name that it gives, unless registered as a site."""

    def __init__(self, study: Study, connect_timeout: float, progress: Progress | None) -> None:
        self._study, self._progress = study, progress or no_progress
        self._fingerprint = study.fingerprint
        self._connect_timeout = _seconds("connect_timeout", connect_timeout)
        self._begin(TIMEOUT)

    @abstractmethod
    def _wanted(self) -> set[str]:
        """The sites that have yet to answer."""

    @abstractmethod
    def _request(self) -> RecordDict:
        """What each node is asked."""

    @abstractmethod
    def _take(self, name: str | None, reply: Message) -> None:
        """Keep what a reply brought."""

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """A request for each node that may belong to a wanted site and has not been asked yet."""
        nodes, wanted = {node.node_id: node.name for node in grid.get_nodes()}, self._wanted()
        all_found = wanted <= {*nodes.values(), *self._names.values()}
        new = {
            node: name
            for node, name in nodes.items()
            if node not in self._names and (name in wanted or not (all_found or name in self._study.sites))
        }
        self._names |= new
        return [instruction(self._request(), node, protocol.MESSAGE_TYPE, self._timeout) for node in new]

    def aggregate_train(self, server_round: int, replies: Iterable[Message]) -> tuple[None, MetricRecord]:
        """Check and keep what some replies brought. Returns the counts so far."""
        for reply in replies:
            # An expired message comes back from the SuperLink, not from the node that it was sent to.
            node = self._pending.pop(reply.metadata.reply_to_message_id, reply.metadata.src_node_id)
            known, fault = self._names.get(node, ""), protocol.text_field(reply, "fault")
            name = protocol.text_field(reply, "site") or known
            if known in self._study.sites and name != known:
                name, fault = known, "wrong-name"
            self._names[node] = name
            if reply.has_error():  # its text may hold a patient's value, so only its code is read
                fault = LOST_CODES.get(reply.error.code, "failed")
            if name in self._study.sites:
                self._heard.add(name)
                if fault in protocol.FAULTS:
                    self._faults[name] = fault
            self._take(name or None, reply)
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
        self._names: dict[int, str] = {}
        self._pending: dict[str, int] = {}
        self._faults: dict[str, str] = {}
        self._heard: set[str] = set()

    def _counts(self) -> MetricRecord:
        return MetricRecord({"sites": len(self._study.sites), "missing": len(self._wanted())})

    def _collect(self, grid: Grid) -> None:
        """Ask, and wait until every wanted site has been heard, or for as long as the limits allow."""
        began, total, stage = time.monotonic(), len(self._wanted()), "Collecting the donors' models"
        busy = False
        while wanted := self._wanted():
            self._progress(stage, total - len(wanted - self._heard), total)
            if not busy:
                self._send(grid, self.configure_train(1, ArrayRecord(), ConfigRecord(), grid))
            busy, waited = self._pull(grid), time.monotonic() - began
            wanted, working = self._wanted(), {self._names[node] for node in self._pending.values()}
            all_heard = wanted <= self._heard and not wanted & working
            if all_heard or waited >= self._timeout or (waited >= self._connect_timeout and not working):
                break
        self._progress(stage, total, total)
        late = {self._names[node] for node in self._pending.values()}
        for name in self._wanted() - self._heard:
            # A node that is still silent and has no name of the study could be any site's.
            self._faults[name] = "late" if name in late or late - self._study.sites.keys() else "absent"

    def _send(self, grid: Grid, messages: list[Message]) -> None:
        if messages:  # always a list: a real SuperLink fails on a generator
            sent = zip(grid.push_messages(messages), messages, strict=False)
            self._pending |= {key: message.metadata.dst_node_id for key, message in sent if key}

    def _pull(self, grid: Grid) -> bool:
        """Take in the replies that are ready, or else pause. Returns whether there were any."""
        replies = list(grid.pull_messages(list(self._pending))) if self._pending else []
        self.aggregate_train(1, replies)
        if not replies:
            time.sleep(_POLL_SECONDS)
        return bool(replies)


def check_one_exchange(num_rounds: int, evaluate_fn: object) -> None:
    """Refuse the arguments of Flower's signature that cannot be honoured."""
    if num_rounds != 1 or evaluate_fn is not None:
        raise InputError("This strategy runs one round and evaluates by itself. Leave out num_rounds and evaluate_fn.")


def _seconds(name: str, value: float) -> float:
    if not isinstance(value, int | float) or not 0 <= value < float("inf"):
        raise InputError(f"{name} is {value!r}. Every wait has a limit: give a number of seconds.")
    return float(value)

"""The target's side in Flower: one round that collects payloads, then the target's own fit."""

import logging
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import FilePath, Progress, no_progress
from tedma_flwr.ensemble.methods import Method
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.flower import protocol
from tedma_flwr.flower.internals import instruction
from tedma_flwr.flower.result import AveragingResult
from tedma_flwr.learners.nuisance import Propensity
from tedma_flwr.site import Site
from tedma_flwr.study import Study
from tedma_flwr.tables.read import Data
from tedma_flwr.target import Target

_POLL_SECONDS = 0.5
_TIMEOUT = 3600.0
_log = logging.getLogger("flwr")


class TreeAveraging(Strategy):
    """Tree-based model averaging in one round, run by the target's ServerApp.

    Args:
        study: The study, or its file.
        data: The target's own table: a DataFrame or a file.
        key: The target's private keys, or their file.
        learner: The target's own learner: "auto", "causal-tree" or "causal-forest". Each donor chooses its own.
        method: "auto", the paper's "forest" or "tree", or a configured `EnsembleForest` or `EnsembleTree`.
        propensity: The target's known chance of treatment, or a classifier to estimate it. By default, the study's.
        random_state: The target's seed.
        connect_timeout: Seconds to wait for donors whose nodes have not connected.
        progress: Called with a stage's name, the steps done and the steps in all.
    """

    def __init__(
        self,
        study: Study | FilePath,
        data: Data,
        key: SiteKey | FilePath,
        *,
        learner: str = "auto",
        method: Method = "auto",
        propensity: Propensity = None,
        random_state: int = 0,
        connect_timeout: float = 60.0,
        progress: Progress | None = None,
    ) -> None:
        study = study if isinstance(study, Study) else Study.read(study)
        key = key if isinstance(key, SiteKey) else SiteKey.read(key)
        self._target = Target(Site(study, key, data, learner, random_state, propensity), method)
        self._connect_timeout, self._progress = connect_timeout, progress or no_progress
        self._begin_round(_TIMEOUT)

    @classmethod
    def from_settings(cls, path: FilePath, **options: Any) -> Self:
        """The strategy of the site that a settings file describes. `options` are the constructor's."""
        site = Site.read(path)
        return cls(
            site.study, site.table(), site.key, **{"learner": site.learner, "random_state": site.seed, **options}
        )

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord | None = None,
        num_rounds: int = 1,
        timeout: float = _TIMEOUT,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> AveragingResult:
        """Ask every node once, pull the replies as they come for up to `timeout` seconds, and fit the model.

        The arrays and configs of Flower's signature are not used: a donor takes no settings from a message.
        """
        if num_rounds != 1 or evaluate_fn is not None:
            raise InputError(
                "TreeAveraging runs one round and evaluates by itself. Leave out num_rounds and evaluate_fn."
            )
        self.summary()
        self._begin_round(timeout)
        self._collect(grid)
        analysis = self._target.combine(self._inbox, self._progress)
        return AveragingResult(analysis, self._counts())

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """A request for each node that has not been asked yet. It names the target and nothing else."""
        new = {node.node_id: node.name for node in grid.get_nodes() if node.node_id not in self._node_names}
        self._node_names |= new
        target = self._target.site.name
        return [
            instruction(protocol.content(target=target), node, protocol.MESSAGE_TYPE, self._timeout) for node in new
        ]

    def aggregate_train(self, server_round: int, replies: Iterable[Message]) -> tuple[None, MetricRecord]:
        """Verify, decrypt and keep the payloads in some replies. Returns the counts so far."""
        for reply in replies:
            # An expired message comes back from the SuperLink, not from the node that it was sent to.
            node = self._pending.pop(reply.metadata.reply_to_message_id, reply.metadata.src_node_id)
            name = protocol.text_field(reply, "site") or self._node_names.get(node)
            if (payload := protocol.bytes_field(reply, "payload")) is not None:
                self._inbox.add(payload, name)
            elif (fault := protocol.text_field(reply, "fault")) in protocol.FAULTS:
                self._inbox.add_fault(name, protocol.FAULTS[fault])
            elif reply.has_error() and name in self._inbox.donors:
                self._inbox.add_fault(
                    name, protocol.FAULTS["failed"]
                )  # the error's own text may hold a patient's value
        return None, self._counts()

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """No messages: the target evaluates on its own rows."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> None:
        """Nothing to aggregate."""

    def summary(self) -> None:
        """Log the configuration."""
        site = self._target.site
        _log.info(
            "TreeAveraging: target %r, %d donors, study %s",
            site.name,
            len(self._inbox.donors),
            site.study.fingerprint[:16],
        )

    def _begin_round(self, timeout: float) -> None:
        self._timeout = float(timeout)
        self._inbox = Inbox(self._target.site.study, self._target.site.key)
        self._node_names: dict[int, str] = {}
        self._pending: dict[str, int] = {}

    def _counts(self) -> MetricRecord:
        return MetricRecord({"donors": len(self._inbox.donors), "answered": self._inbox.answered})

    def _collect(self, grid: Grid) -> None:
        began, donors, replies = time.monotonic(), len(self._inbox.donors), list[Message]()
        while self._inbox.answered < donors:
            self._progress("Collecting the donors' models", self._inbox.heard, donors)
            if not replies and (requests := self.configure_train(1, ArrayRecord(), ConfigRecord(), grid)):
                sent = zip(grid.push_messages(requests), requests, strict=False)
                self._pending |= {key: request.metadata.dst_node_id for key, request in sent if key}
            replies = list(grid.pull_messages(list(self._pending))) if self._pending else []
            self.aggregate_train(1, replies)
            waited = time.monotonic() - began
            none_to_come = self._inbox.heard == donors or waited >= self._connect_timeout
            if waited >= self._timeout or (none_to_come and not self._pending):
                break
            if not replies:
                time.sleep(_POLL_SECONDS)
        for node in self._pending.values():
            if self._node_names[node] in self._inbox.donors:
                self._inbox.add_fault(self._node_names[node], f"no reply within {self._timeout:g} seconds")
        self._progress("Collecting the donors' models", donors, donors)

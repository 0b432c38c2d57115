"""A Flower Grid within one process. Messages cross it as protobuf bytes, as they would cross a network."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count

from flwr.app import DEFAULT_TTL, Context, Error, Message, RecordDict, UserConfig
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid

from tedma_flwr.flower.handler import add_handler
from tedma_flwr.flower.internals import APP_RAISED, NodeInfo, Run, from_wire, instruction, to_wire
from tedma_flwr.flower.node import Node
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.site import Site

_FIRST_NODE = 2  # node 1 is the SuperLink
_STEPS = 100


class LocalGrid(Grid):
    """One ClientApp on several nodes, each given by its name and node config. A node runs when its reply is pulled."""

    def __init__(self, app: ClientApp, nodes: Mapping[str, UserConfig]) -> None:
        self._app, self._run = app, Run.create_empty(0)
        self._names = dict(enumerate(nodes, _FIRST_NODE))
        self._contexts = {node: Context(0, node, nodes[name], RecordDict(), {}) for node, name in self._names.items()}
        self._waiting: dict[str, bytes] = {}
        self._ids = map(str, count())

    @classmethod
    def of_sites(cls, sites: Sequence[Site]) -> "LocalGrid":
        """A node with the donor's handler for each site."""
        no_settings = StudySettings()
        app = add_handler(
            ClientApp(), lambda context, _: Node(no_settings, sites[int(context.node_config["partition-id"])])
        )
        return cls(app, {site.name: {"partition-id": number} for number, site in enumerate(sites)})

    def set_run(self, run: Run) -> None:
        """Set the run."""
        self._run = run

    @property
    def run(self) -> Run:
        """The run."""
        return self._run

    def create_message(
        self, content: RecordDict, message_type: str, dst_node_id: int, group_id: str, ttl: float | None = None
    ) -> Message:
        """A message to a node."""
        message = instruction(content, dst_node_id, message_type, ttl or DEFAULT_TTL)
        message.metadata.group_id = group_id
        return message

    def get_node_ids(self) -> list[int]:
        """Every node."""
        return list(self._names)

    def get_nodes(self) -> list[NodeInfo]:
        """Every node, with its name."""
        return [NodeInfo(node_id=node, name=name) for node, name in self._names.items()]

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        """Queue the messages, and return their ids."""
        sent = {key: to_wire(message, key) for message, key in zip(messages, self._ids, strict=False)}
        self._waiting |= sent
        return list(sent)

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        """The replies to the first hundredth of these messages that still wait, and to at least one.

        A few at a time let a caller show progress. One at a time would have it list all the others again for each.
        """
        waiting = [key for key in dict.fromkeys(message_ids) if key in self._waiting]
        return [self._reply_to(key) for key in waiting[: 1 + len(waiting) // _STEPS]]

    def _reply_to(self, key: str) -> Message:
        request = from_wire(self._waiting.pop(key))
        try:
            reply = self._app(request, self._contexts[request.metadata.dst_node_id])
        except Exception as error:  # as a SuperNode does, text and all
            reply = Message(Error(APP_RAISED, str(error)), reply_to=request)
        return from_wire(to_wire(reply, next(self._ids)))

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        """Every reply."""
        return [reply for key in self.push_messages(messages) for reply in self.pull_messages([key])]


@contextmanager
def quiet_flower() -> Iterator[None]:
    """Hold back Flower's notes, which are meant for a server's log."""
    logger = logging.getLogger("flwr")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)

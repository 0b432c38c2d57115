"""Keeping track of one question put to some sites: which node to ask, who has answered, and when to stop waiting."""

import time
from collections import Counter
from collections.abc import Collection, Iterable

from tedma_flwr.flower.internals import NodeInfo

_MOST_TRIES = 3  # a node that the request itself brings down, and that restarts, must not use up the whole timeout


class Canvass:
    """A node is known by the name that it gives, unless it was registered under a site's name.

    The work for one reply does not grow with the number of sites.

    Args:
        sites: Every site of the study.
        wanted: The sites to ask.
        awaited: Those of them that get `connect_timeout` seconds to connect. A lost node gets as long to come back.

    Attributes:
        unanswered: The wanted sites whose answer is not in.
        unheard: Those of them that have not even replied with a fault.
        faults: What went wrong for a site, as a key of `FAULTS`.
        pending: The node to which each unanswered message went, by the message's id.
        names: What each node is called.
    """

    def __init__(
        self, sites: Collection[str], wanted: Iterable[str], awaited: Iterable[str], connect_timeout: float
    ) -> None:
        self.unanswered = set(wanted)
        self.unheard = set(self.unanswered)
        self.faults: dict[str, str] = {}
        self.pending: dict[str, int] = {}
        self.names: dict[int, str] = {}
        self._sites, self._connect_timeout = sites, connect_timeout
        self._deadlines = dict.fromkeys(awaited, time.monotonic() + connect_timeout)
        self._asked: dict[int, str] = {}  # when each node had connected, as of the time at which it was asked
        self._tries: Counter[int] = Counter()

    def follow_up(self, wanted: Collection[str]) -> "Canvass":
        """A next question for some sites, which waits only for nodes that have been seen, and spares strangers."""
        seen = set(self.names.values()).intersection(wanted)
        canvass = Canvass(self._sites, wanted, seen, self._connect_timeout)
        canvass.names, canvass.faults = self.names, dict.fromkeys(seen, "lost")
        canvass._asked = {node: since for node, since in self._asked.items() if self.names[node] not in self._sites}
        return canvass

    def nodes_to_ask(self, online: Collection[NodeInfo]) -> list[int]:
        """The nodes that may belong to an unanswered site, and have not been asked since they last connected."""
        for node in online:
            self.names.setdefault(node.node_id, node.name)
        all_found = self.unanswered <= {self.names[node.node_id] for node in online}
        due = {}
        for node in online:
            name, is_new = self.names[node.node_id], self._asked.get(node.node_id) != node.last_activated_at
            may_be_wanted = name in self.unanswered or not (all_found or name in self._sites)
            if is_new and may_be_wanted and self._tries[node.node_id] < _MOST_TRIES:
                due[node.node_id] = node.last_activated_at
        # A node that restarted between two polls was never reported as lost, but it has forgotten its message.
        self.pending = {key: node for key, node in self.pending.items() if node not in due}
        self._asked |= due
        self._tries.update(due.keys())
        return list(due)

    def ask_again(self, node: int) -> None:
        """Have the node asked when it is next online."""
        self._asked.pop(node, None)

    def note_reply(self, node: int, name: str, fault: str | None) -> None:
        """Record that the node of that name replied, or that the SuperLink did for it."""
        self.names[node] = name
        if name in self._sites:
            self.unheard.discard(name)
            self.faults.pop(name, None)
            if fault:
                self.faults[name] = fault
        if fault == "lost" and self._tries[node] < _MOST_TRIES:
            self.ask_again(node)
            self.unheard |= {name} & self.unanswered
            self._deadlines[name] = time.monotonic() + self._connect_timeout

    def note_answer(self, name: str) -> None:
        """Record that nothing more is wanted of a site."""
        self.unanswered.discard(name)
        self.unheard.discard(name)

    def is_worth_waiting(self) -> bool:
        """Whether a node is at work, or may yet connect, that could bring a missing answer."""
        now = time.monotonic()
        expected = {name for name, deadline in self._deadlines.items() if deadline > now} - self._given_up()
        return any(self._may_answer(name) for name in expected | self._working())

    def close(self) -> None:
        """Give each site that is still unheard its fault."""
        working = self._working()
        any_unknown = any(name not in self._sites for name in working)  # such a node could be any site's
        for name in self.unheard:
            if name in working or (any_unknown and name not in self.faults):
                self.faults[name] = "late"
            self.faults.setdefault(name, "absent")

    def _working(self) -> set[str]:
        return {self.names[node] for node in self.pending.values()}

    def _given_up(self) -> set[str]:
        """The sites whose nodes replied with a fault, which waiting will not mend."""
        return self.unanswered - self.unheard

    def _may_answer(self, name: str) -> bool:
        return name in self.unanswered if name in self._sites else bool(self.unheard)

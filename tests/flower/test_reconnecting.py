"""Nodes that come and go, on an in-process Grid that acts out a script. test_deployment.py does it with real ones."""

import json
from collections import Counter

import pytest
from flwr.app import Error, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.common.constant import ErrorCode

from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.flower import BlindRelay, TreeAveraging, collecting, mount
from tedma_flwr.flower.internals import NodeInfo, from_wire
from tedma_flwr.flower.local_grid import LocalGrid
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.routes.approval import approve_model


class Unsteady(LocalGrid):
    """`losses` gives the numbers of the messages at which a site's node is lost. It is then away for three polls."""

    def __init__(self, settings, losses, unnoticed=False, registered=True):
        super().__init__(mount(ClientApp()), {name: {"tedma-site": str(path)} for name, path in settings.items()})
        self.losses, self.unnoticed, self.registered = losses, unnoticed, registered
        self.asked, self.away, self.starts = Counter(), Counter(), Counter()

    def get_nodes(self):
        self.away -= Counter(self._names.values())
        return [
            NodeInfo(node_id=node, name=name * self.registered, last_activated_at=str(self.starts[name]))
            for node, name in self._names.items()
            if not self.away[name]
        ]

    def pull_messages(self, message_ids):
        replies = []
        for key in filter(self._waiting.__contains__, message_ids):
            request = from_wire(self._waiting[key])
            node = request.metadata.dst_node_id
            name = self._names[node]
            self.asked[name] += 1
            if self.asked[name] not in self.losses.get(name, ()):
                replies += super().pull_messages([key])
                continue
            del self._waiting[key]
            self.starts[name] += 1
            if not self.unnoticed:
                self.away[name] = 3
                replies.append(Message(Error(ErrorCode.NODE_UNAVAILABLE), reply_to=request))
            if not self.registered:  # without authentication, a node comes back under a new id
                self._names[node + 100], self._contexts[node + 100] = self._names.pop(node), self._contexts[node]
        return replies


@pytest.fixture
def settings(network, tmp_path, monkeypatch):
    monkeypatch.setattr(collecting, "_POLL_SECONDS", 0)
    return network.write(tmp_path)


def only_stores(path):
    path.write_text('study = "study.toml"\nname = "A"\npayloads = "in"\n')


@pytest.mark.parametrize("how", [{}, {"unnoticed": True}, {"registered": False}])
def test_a_donor_that_comes_back_is_asked_again(settings, how):
    grid = Unsteady(settings, {"B": [1]}, **how)
    assert TreeAveraging.from_settings(settings["A"]).start(grid).model.sites == tuple("ABCDE")
    assert [grid.asked[name] for name in "BC"] == [2, 1]


@pytest.mark.parametrize("registered", [True, False])
@pytest.mark.parametrize("lost_at", [[1], [2], [1, 3]], ids=["collecting", "delivering", "both"])
def test_a_target_that_comes_back_is_served(network, settings, lost_at, registered):
    only_stores(settings["A"])
    result = BlindRelay(network.study).start(Unsteady(settings, {"A": lost_at}, registered=registered))
    assert (result.delivered, result.missing) == ({"A": "stored"}, {})
    assert len(list(settings["A"].parent.glob("in/*.payload"))) == 4


def test_a_node_that_is_lost_every_time_is_given_up(network, settings):
    only_stores(settings["A"])
    grid = Unsteady(settings, {"B": range(99), "A": range(2, 99)})
    result = BlindRelay(network.study, connect_timeout=3000).start(grid)
    assert result.missing | result.undelivered == dict.fromkeys("AB", FAULTS["lost"])
    assert grid.asked["B"] == 3


def test_a_lost_node_is_waited_for_no_longer_than_the_limit(network, settings):
    only_stores(settings["A"])
    result = BlindRelay(network.study, connect_timeout=0).start(Unsteady(settings, {"B": [1]}))
    assert result.missing == {"B": FAULTS["lost"]}


def test_the_store_stands_in_only_for_a_donor_that_does_not_answer(network, settings, tmp_path):
    only_stores(settings["A"])
    relay = BlindRelay(network.study, payloads=tmp_path / "store", connect_timeout=0)
    relay.start(Unsteady({name: settings[name] for name in "ABC"}, {}))
    (kept,) = tmp_path.glob("A/in/*.json")
    assert json.loads(kept.read_text()) == {"format": 1, "faults": {"D": "absent", "E": "absent"}}
    grid = Unsteady({name: settings[name] for name in "ACDE"}, {})
    result = relay.start(grid)
    assert (result.from_store, result.missing, grid.asked["C"]) == ({"B": FAULTS["absent"]}, {}, 1)
    assert not kept.exists()


def test_a_target_hears_a_donor_that_has_grown_since_its_refusal(network, settings):
    rows = settings["B"].with_name("rows.csv")
    for count in (12, 300):
        network.tables["B"][:count].to_csv(rows, index=False)
        if count == 300:  # a second answer needs its operator's word
            approve_model(SiteSettings.read(settings["B"]), lambda _: True)
        result = TreeAveraging.from_settings(settings["A"]).start(Unsteady(settings, {}))
        assert ("B" in result.model.sites) == (count == 300)


def test_the_local_grid_is_not_asked_for_every_message_after_every_reply():
    app, count, listed = ClientApp(), 3000, 0
    app.train()(lambda message, context: Message(RecordDict(), reply_to=message))
    grid = LocalGrid(app, {str(number): {} for number in range(count)})
    requests = [grid.create_message(RecordDict(), "train", node, "") for node in grid.get_node_ids()]
    pending = set(grid.push_messages(requests))
    while pending:
        listed += len(pending)
        pending -= {reply.metadata.reply_to_message_id for reply in grid.pull_messages(pending)}
    assert listed < 100 * count  # one reply at a time would list 1,500 for each

import json

import pytest
from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import Result, Strategy
from numpy.testing import assert_array_equal

from tedma_flwr import DataWarning, InputError, SiteKey
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.flower import TreeAveraging, mount, protocol
from tedma_flwr.flower.internals import from_wire, instruction, to_wire
from tedma_flwr.flower.local_grid import LocalGrid


def strategy(network, **options):
    return TreeAveraging(network.study, network.tables["A"], network.keys["A"], connect_timeout=0, **options)


def reasons(result):
    return {site["name"]: site["reason"] for site in result.summary["sites"] if site["status"] == "skipped"}


def test_flowers_internals_are_where_we_left_them():
    message = from_wire(to_wire(instruction(protocol.content(payloads=[b"\0"]), 7, protocol.MESSAGE_TYPE, 60), "id"))
    assert (message.metadata.dst_node_id, message.metadata.message_id) == (7, "id")
    assert protocol.payloads_of(message) == [b"\0"]


def test_it_is_a_flower_strategy_that_asks_once_whatever_the_order_of_replies(network, frame, simulated):
    class Reversed(LocalGrid):
        pushed = 0

        def push_messages(self, messages):
            assert isinstance(messages, list)  # a generator fails on a real SuperLink
            self.pushed += len(messages)
            return super().push_messages(messages)

        def pull_messages(self, message_ids):
            return super().pull_messages(list(message_ids)[::-1]) * 2

    grid, server = Reversed.of_sites(network.donors()), strategy(network)
    result = server.start(grid)
    assert isinstance(server, Strategy)
    assert isinstance(result, Result)
    assert grid.pushed == 4
    assert_array_equal(result.model.effect(frame), simulated.model.effect(frame))


def test_failing_donors_are_skipped_and_named_and_nothing_of_theirs_travels(network, caplog):
    bad_cell = network.tables["B"].astype({"age": object})
    bad_cell.iloc[3, bad_cell.columns.get_loc("age")] = "Jane Marked"
    wrong_key = SiteKey.generate("C")
    impostor = network.study.model_copy(update={"sites": network.study.sites | {"C": wrong_key.public}})
    other_study = network.study.model_copy(update={"id": "other"})
    donors = [
        network.site("B", data=bad_cell),
        network.site("C", key=wrong_key, study=impostor),
        network.site("D", study=other_study),
    ]
    with pytest.warns(DataWarning, match="local model"):
        result = strategy(network).start(LocalGrid.of_sites(donors))
    found = reasons(result)
    for name, part in {"B": "does not fit the study", "C": "signature", "D": "differs", "E": "no payload"}.items():
        assert part in found[name]
    assert "Jane Marked" in caplog.text
    assert "Marked" not in json.dumps(result.summary)
    assert result.summary["borrowed"] is False
    assert_array_equal(result.model.effect(network.tables["A"]), result.local_model.effect(network.tables["A"]))


def test_no_error_text_leaves_a_node(network, tmp_path):
    def load_data(context):
        raise ValueError("Jane Marked")

    settings = network.write(tmp_path)
    nodes = {"B": {"tedma-site": str(settings["B"])}, "C": {"tedma-site": "Jane Marked.toml"}, "other": {}}
    grid = LocalGrid(mount(ClientApp(), load_data), nodes)
    requests = strategy(network).configure_train(1, None, None, grid)
    replies = grid.send_and_receive(requests)
    assert len(replies) == 3
    assert not any(reply.has_error() or b"Marked" in to_wire(reply, "") for reply in replies)
    with pytest.warns(DataWarning):
        found = reasons(strategy(network).start(grid))
    assert "could not be fitted" in found["B"]
    assert "could not read its settings" in found["C"]


def test_a_garbled_reply_a_crash_and_a_silent_node_are_named(network, tmp_path):
    def faults(message, context, call_next):
        if context.node_config["name"] == "B":
            return Message(protocol.content(payloads=[b"garbage"]), reply_to=message)
        if context.node_config["name"] == "C":
            raise RuntimeError("Jane Marked")
        return call_next(message, context)

    class Silent(LocalGrid):
        def pull_messages(self, message_ids):
            pull = super().pull_messages
            return [reply for key in message_ids if key != "2" for reply in pull([key])]

    settings = network.write(tmp_path)
    grid = Silent(
        mount(ClientApp(mods=[faults])), {name: {"tedma-site": str(settings[name]), "name": name} for name in "BCDE"}
    )
    result = strategy(network).start(grid, timeout=0.01)
    assert reasons(result) == {
        "B": "bad payload: it is cut short, or is no payload",
        "C": FAULTS["failed"],
        "D": FAULTS["late"],
    }
    assert result.model.sites == ("A", "E")


def test_the_ready_apps_give_the_numbers_of_simulate(network, simulated, tmp_path):
    from clients.from_file import app as client
    from strategies.target import app as server

    settings = network.write(tmp_path)
    config = {"tedma-site": str(settings["A"]), "tedma-out": str(tmp_path / "out"), "tedma-timeout": 600}
    config["tedma-connect-timeout"] = 0
    grid = LocalGrid(client, {name: {"tedma-site": str(path)} for name, path in settings.items()})
    server(grid, Context(0, 1, {}, RecordDict(), config))
    summary = json.loads((tmp_path / "out" / "exact-summary-stays-at-site.json").read_text())
    assert '"event":"forwardable"' in (settings["A"].parent / "A.ledger" / "log.jsonl").read_text()
    assert summary == simulated.summary


def test_mistakes_are_named(network):
    with pytest.raises(InputError, match="client_fn"):
        mount(ClientApp(client_fn=lambda context: None))
    with pytest.raises(InputError, match="one round"):
        strategy(network).start(LocalGrid.of_sites([]), num_rounds=3)
    with pytest.raises(InputError, match="not among the study's targets"):
        TreeAveraging(network.study, network.tables["B"], network.keys["B"])
    with pytest.raises(InputError, match="does not list this key"):
        TreeAveraging(network.study, network.tables["A"], SiteKey.generate("A"))

"""The relay, resuming and other apps' nodes, on the in-process Grid."""

import json
import traceback

import pytest
from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.client import NumPyClient
from flwr.clientapp import ClientApp
from numpy.testing import assert_array_equal

from simulations.lone_donor import in_format_1
from tedma_flwr import InputError, SiteKey
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.exchange.folder import store_payloads
from tedma_flwr.flower import BlindRelay, TreeAveraging, as_mod, mount
from tedma_flwr.flower.internals import instruction
from tedma_flwr.flower.local_grid import LocalGrid
from tedma_flwr.roles import donor
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site


@pytest.fixture
def fits(monkeypatch):
    fitted, fit = [], donor.fit_content
    monkeypatch.setattr(donor, "fit_content", lambda site, rows: fitted.append(site.name) or fit(site, rows))
    return fitted


def grid_of(settings, app=None, **others):
    return LocalGrid(
        app or mount(ClientApp()), {name: {"tedma-site": str(path)} for name, path in settings.items()} | others
    )


def add(path, text):
    path.write_text(path.read_text() + text)


def test_the_relay_fits_each_donor_once_names_the_absent_and_resumes(network, tmp_path, fits):
    network.study = network.study.model_copy(update={"targets": ("A", "B", "C", "E")})
    settings = network.write(tmp_path)
    add(settings["A"], 'payloads = "in"\nout = "out"\n')
    add(settings["B"], 'payloads = "in"\nout = "out"\nmin_donors = 4\n')
    relay = BlindRelay(network.study, payloads=tmp_path / "store", connect_timeout=0)
    result = relay.start(grid_of({name: settings[name] for name in "ABCD"}))
    assert fits == list("ABCD")
    assert result.delivered == {"A": "combined"}
    faults = {"B": "too-few-donors", "C": "not-receiving", "E": "absent"}
    assert result.undelivered == {name: FAULTS[fault] for name, fault in faults.items()}
    assert result.missing == {"E": FAULTS["absent"]}
    assert json.loads((tmp_path / "A/out/summary.json").read_text())["sites"][-1]["reason"] == result.missing["E"]
    with pytest.raises(InputError, match="Not delivered to 'B'"):
        result.check()

    assert relay.start(grid_of(settings)).delivered == {"A": "combined", "B": "combined"}
    assert fits == list("ABCDE")


def test_the_relay_drops_a_payload_with_the_wrong_signature(network, tmp_path):
    settings = network.write(tmp_path)
    settings["A"].write_text('study = "study.toml"\nname = "A"\npayloads = "in"\n')
    forged = network.study.sites | {"B": SiteKey.generate("B").public}
    network.study = network.study.model_copy(update={"sites": forged})
    result = BlindRelay(network.study, connect_timeout=0).start(grid_of(settings))
    assert (result.delivered, result.missing) == ({"A": "stored"}, {"B": FAULTS["bad-payload"]})
    assert sorted(path.name[0] for path in (tmp_path / "A/in").glob("*.payload")) == list("CDE")


def test_a_target_that_crashes_resumes_and_no_donor_fits_twice(network, tmp_path, frame, simulated, fits):
    class Crashing(LocalGrid):
        def pull_messages(self, message_ids):
            if len(fits) == 2:
                raise KeyboardInterrupt
            return super().pull_messages(message_ids)

    settings = network.write(tmp_path)
    add(settings["A"], 'payloads = "in"\n')
    nodes = {name: {"tedma-site": str(settings[name])} for name in "BCDE"}
    with pytest.raises(KeyboardInterrupt):
        TreeAveraging.from_settings(settings["A"]).start(Crashing(mount(ClientApp()), nodes))
    unnamed = grid_of({f"node {name}": path for name, path in settings.items()})
    for grid in (unnamed, LocalGrid.of_sites([])):
        resumed = TreeAveraging.from_settings(settings["A"]).start(grid)
        assert fits == list("BCDE")
        assert_array_equal(resumed.model.effect(frame), simulated.model.effect(frame))


def test_a_donor_whose_fit_failed_is_asked_again(network, tmp_path):
    strategy = TreeAveraging(network.study, network.tables["A"], network.keys["A"], payloads=tmp_path)
    broken = [network.site("B", data="no such file"), *network.donors()[1:]]
    assert "B" not in strategy.start(LocalGrid.of_sites(broken)).model.sites
    assert "B" in strategy.start(LocalGrid.of_sites(network.donors())).model.sites


def test_nodes_outside_the_study_are_left_alone(network, tmp_path):
    asked, settings = [], network.write(tmp_path)
    app = mount(
        ClientApp(mods=[lambda message, context, then: asked.append(context.node_config) or then(message, context)])
    )
    result = TreeAveraging.from_settings(settings["A"]).start(grid_of(settings, app, stranger={}))
    assert asked == [{"tedma-site": str(settings[name])} for name in "BCDE"]
    assert result.summary["warnings"] == []


def test_a_legacy_app_takes_part_through_a_mod_and_keeps_its_own_work(network, tmp_path):
    class Legacy(NumPyClient):
        def get_properties(self, config):
            return {"still": "here"}

    settings = network.write(tmp_path)
    grid = grid_of(settings, ClientApp(client_fn=lambda context: Legacy().to_client(), mods=[as_mod()]))
    assert len(TreeAveraging.from_settings(settings["A"]).start(grid).model.sites) == 5
    question = RecordDict({"getpropertiesins.config": ConfigRecord()})
    (reply,) = grid.send_and_receive([instruction(question, 2, "get_properties", 60)])
    assert isinstance(reply, Message)
    assert reply.content["getpropertiesres.properties"]["still"] == "here"


def test_nodes_that_are_set_up_wrongly_fit_nothing_and_are_named_truly(network, tmp_path, fits):
    settings = network.write(tmp_path)
    settings["A"].write_text('study = "study.toml"\nname = "A"\npayloads = "in"\n')
    for name in "AB":
        network.study.model_copy(update={"id": "other"}).save(tmp_path / name / "study.toml")
    settings["D"].write_text('study = "study.toml"\nname = "A"\npayloads = "in"\n')
    result = BlindRelay(network.study, connect_timeout=0).start(grid_of(settings, C={}))
    assert fits == ["E"]
    faults = {"A": "other-study", "B": "other-study", "C": "no-settings", "D": "wrong-name"}
    assert result.undelivered | result.missing == {name: FAULTS[fault] for name, fault in faults.items()}


def test_after_a_targets_new_key_the_relay_asks_again(network, tmp_path, fits):
    for folder in (tmp_path / "old", tmp_path / "new"):
        network.keys["A"] = SiteKey.generate("A")
        network.study = network.study.model_copy(
            update={"sites": network.study.sites | {"A": network.keys["A"].public}}
        )
        BlindRelay(network.study, payloads=tmp_path / "store", connect_timeout=0).start(grid_of(network.write(folder)))
    assert fits == list("BCDE") * 2


def test_a_bad_cell_at_the_target_stays_out_of_the_runs_log(network, tmp_path, capsys):
    from strategies.target import app

    network.tables["A"] = network.tables["A"].assign(age="Jane Marked")
    config = {"tedma-site": str(network.write(tmp_path)["A"]), "tedma-connect-timeout": 0}
    with pytest.raises(InputError, match=r"site\.log") as raised:
        app(LocalGrid.of_sites([]), Context(0, 1, {}, RecordDict(), config))
    assert "Marked" not in "".join([*traceback.format_exception(raised.value), *capsys.readouterr()])
    assert "Jane Marked" in (tmp_path / "A/site.log").read_text()


def test_every_wait_has_a_limit(network):
    with pytest.raises(InputError, match="limit"):
        BlindRelay(network.study).start(LocalGrid.of_sites([]), timeout=None)


@pytest.mark.parametrize("part", ['key = "B.key"\ndata = "rows.csv"', 'name = "B"\nsealed = "sealed"'])
def test_after_a_studys_upgrade_a_node_sends_its_earlier_model(network, tmp_path, frame, part):
    upgraded = network.study
    network.study = in_format_1(upgraded)
    assert (network.study.format, upgraded.format) == (1, 3)
    settings = network.write(tmp_path)
    store_payloads([donor.share(Site.of(SiteSettings.read(settings["B"])), ["A"])["A"]], tmp_path / "B/sealed")
    upgraded.save(tmp_path / "B/study.toml")
    settings["B"].write_text(f'study = "study.toml"\n{part}')
    strategy = TreeAveraging(upgraded, network.tables["A"], network.keys["A"], connect_timeout=0)
    assert strategy.start(grid_of({"B": settings["B"]})).model.sites == ("A", "B")

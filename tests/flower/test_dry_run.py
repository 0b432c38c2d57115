"""A dry run says how each site stands, and nothing that depends on its rows."""

import logging
from dataclasses import replace

import pytest
from flwr.app import Message
from flwr.clientapp import ClientApp

from tedma_flwr import SiteKey, __version__
from tedma_flwr.exchange.folder import store_payloads
from tedma_flwr.flower import mount, protocol
from tedma_flwr.flower.dry_run import DryRun
from tedma_flwr.flower.local_grid import LocalGrid
from tedma_flwr.report.run_log import find_run_line
from tedma_flwr.roles.donor import share
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site


@pytest.fixture
def dry_run(network, caplog):
    def call(settings, target="A", study=network.study, app=None):
        grid = LocalGrid(app or mount(ClientApp()), {name: {"tedma-site": str(at)} for name, at in settings.items()})
        caplog.clear()
        with caplog.at_level(logging.INFO, "flwr"):
            DryRun(study, target, 0).call(grid, 60)
        lines = [line for line in map(find_run_line, caplog.messages) if line and line.kind != "progress"]
        return {line.text[1] if line.kind == "result" else "warning": line.text for line in lines[1:]}

    return call


def site_of(path):
    return Site.of(SiteSettings.read(path))


def test_each_site_is_told_of_and_no_file_changes(network, tmp_path, dry_run, account):
    settings, other = network.write(tmp_path), network.study.model_copy(update={"id": "other"})
    share(replace(site_of(settings["C"]), study=other), ["A"])
    other.save(tmp_path / "D" / "study.toml")
    del settings["E"]
    before = {path: path.stat().st_mtime_ns for folder in (tmp_path, account) for path in folder.rglob("*")}
    told = dry_run(settings, app=mount(ClientApp(), lambda _: pytest.fail("a table was read")))
    assert told["B"] == f"'B' is ready: connected; tedma-flwr {__version__}; study matches; no approval is pending."
    assert "study matches; approval is pending" in told["C"]
    assert f"{__version__}; its node holds another study" in told["D"]
    assert told["E"] == "'E' is not ready: not connected."
    assert told["warning"] == "Not ready: 'C', 'D', 'E'."
    assert before == {path: path.stat().st_mtime_ns for folder in (tmp_path, account) for path in folder.rglob("*")}


def test_the_answer_is_the_same_whatever_the_rows_were_and_are(network, tmp_path, dry_run):
    """B and C send a model, D and E decline. Then the rows of C and E change, and they hold a new model back."""
    settings, other = network.write(tmp_path), network.study.model_copy(update={"id": "other"})
    for name in "DE":
        network.tables[name][:9].to_csv(tmp_path / name / "rows.csv", index=False)
    for name in "BCDE":
        share(site_of(settings[name]), ["A"])
    for name in "CE":
        network.tables[name][1:].to_csv(tmp_path / name / "rows.csv", index=False)
        share(site := site_of(settings[name]), ["A"])
        assert site.ledger.waiting(network.study.fingerprint)
    assert {text[3:] for text in dry_run(settings).values()} == {dry_run(settings)["B"][3:]}
    for name in "BCDE":
        other.save(tmp_path / name / "study.toml")
    told = dry_run(settings, study=other)
    assert {told[name][3:] for name in "CDE"} == {told["B"][3:]}
    assert "approval is pending: " in told["B"]


def test_a_relay_learns_what_would_fail_for_want_of_a_file_a_folder_or_a_key(network, tmp_path, dry_run):
    settings = network.write(tmp_path)
    (tmp_path / "B" / "rows.csv").unlink()
    stale = network.study.sites | {"A": SiteKey.generate("A").public}
    network.study.model_copy(update={"sites": stale}).save(tmp_path / "C" / "study.toml")
    for name in "DE":
        (tmp_path / name / "sealed").mkdir()
        settings[name].write_text(f'study = "study.toml"\nname = "{name}"\nsealed = "sealed"\n')
    store_payloads(list(share(network.site("E"), ["A"]).values()), tmp_path / "E" / "sealed")
    told = dry_run(settings, target=None)
    expected = {"A": "no folder for payloads", "B": "cannot be opened", "C": "other keys", "D": "holds no payload"}
    assert [name for name, words in expected.items() if words not in told[name]] == []
    assert told["warning"] == "Not ready: 'A', 'B', 'C', 'D'."


def test_a_node_of_an_earlier_version_is_asked_for_no_model(dry_run):
    """It fits for every request but a delivery, and stores a delivery that names it as the target."""
    app = ClientApp()

    @app.train(protocol.ACTION)
    def answer(request, context):
        assert protocol.text_field(request, "deliver") and protocol.text_field(request, "target") is None
        return Message(protocol.content(site="B", version="\x1b[2J"), reply_to=request)

    assert "is ready: connected; a tedma-flwr before 0.3.0" in dry_run({"B": ""}, app=app)["B"]


def test_a_site_whose_settings_rule_out_an_answer_is_not_ready(network, tmp_path, dry_run):
    settings = network.write(tmp_path)
    for name, added in {
        "B": 'ledger = "rows.csv/ledger"',
        "C": 'learner = "causal-tree"\n[policy]\nepsilon = 1.0',
    }.items():
        settings[name].write_text(f"{settings[name].read_text()}\n{added}")
    told = dry_run(settings)
    assert "its ledger cannot be written" in told["B"]
    assert "a guarantee that it cannot give" in told["C"]
    assert told["warning"] == "Not ready: 'B', 'C'."

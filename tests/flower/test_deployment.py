"""A real SuperLink and three SuperNodes, with TLS and node authentication, started by the commands in the docs."""

import json
import os
import shutil
import subprocess
import time
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import SiteKey, Study, simulate
from tests.servers import Shell, free_ports, shell_blocks
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("deployment")
SITES = ("Ashford", "Bayview", "Cedar")


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("deployment"), PORT=str(free_ports(4)))
    try:
        shell.run("\n".join(shell_blocks("files.md")))
        servers = shell_blocks("deployment.md")[0]
        assert "for site in Bayview Cedar" in servers
        shell.run(servers.replace("for site in Bayview Cedar", "for site in Bayview Cedar Ashford"))
        yield shell
    finally:
        shell.end()
        assert not shell.processes()


def settle(shell, site, **settings):
    full = {"study": "study.toml", "key": f"keys/{site}.key", "data": f"{site}.csv"}
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in (full | settings).items() if value is not None]
    (shell.folder / f"{site}.toml").write_text("".join(lines))


def summary(shell, out):
    return json.loads((shell.folder / out / "summary.json").read_text())


def simulated(shell, target):
    frame = pd.concat([pd.read_csv(shell.folder / f"{site}.csv") for site in SITES])
    return simulate(frame, site="hospital", target=target, study=shell.folder / "study.toml").summary


def checkout(folder, **components):
    """The repository's own Flower app."""
    folder.mkdir()
    for name in ("strategies", "clients"):
        shutil.copytree(ROOT / name, folder / name)
    text = (ROOT / "pyproject.toml").read_text()
    for old, new in components.items():
        text = text.replace(f".{old}:app", f".{new}:app")
    (folder / "pyproject.toml").write_text(text)
    return folder


def test_the_bundle_holds_code_only(tmp_path):
    shell = Shell(tmp_path)
    shell.run("tedma app made")
    for app in (checkout(tmp_path / "own"), tmp_path / "made"):
        for folder in (app, app / "keys", app / "clients"):
            SiteKey.generate("A").save(folder)
            for name in ("site.toml", "study.toml", "private.json", "rows.csv", "rows.jsonl", "notes.md", "a.yaml"):
                (folder / name).write_text("secret")
        shell.run(f"cd {app} && flwr build")
        names = zipfile.ZipFile(next(app.glob("*.fab"))).namelist()
        assert {name for name in names if not name.endswith(".py")} == {"pyproject.toml", ".info/CONTENT"}
        assert len(names) >= 4


def test_files_flower_and_simulate_give_the_same_numbers(shell):
    shell.run(shell_blocks("deployment.md")[1])
    assert summary(shell, "flower-out") == summary(shell, "out") == simulated(shell, "Ashford")
    assert [site["status"] for site in summary(shell, "out")["sites"]] == ["used"] * 3


def test_beside_fedavg_with_a_loader_and_a_sealed_donor(shell):
    shutil.copy(shell.folder / "Bayview.csv", shell.folder / "rows.csv")
    shutil.rmtree(shell.folder / "Ashford.payloads", ignore_errors=True)  # or no donor would be asked
    settle(shell, "Bayview", data=None)
    settle(
        shell, "Cedar", study=None, key=None, data=None, sealed=next(shell.folder.glob("payloads/Cedar*")).as_posix()
    )
    checkout(shell.folder / "beside", target="beside_fedavg", from_file="mounted")
    shell.run("""cd beside && tedma run . trial --run-config 'tedma-site="Ashford.toml" tedma-out="beside-out"'""")
    assert summary(shell, "beside-out") == summary(shell, "out")
    assert np.load(shell.folder / "beside-out" / "fedavg.npy")[0] == pytest.approx([2, 1], abs=0.3)


def test_a_blind_relay_serves_every_site_also_one_without_a_key(shell):
    Study.read(shell.folder / "study.toml").model_copy(update={"targets": SITES}).save(shell.folder / "all.toml")
    for site in SITES[:2]:
        settle(shell, site, study="all.toml", payloads=f"{site}-in", out=f"{site}-out")
    settle(shell, "Cedar", study="all.toml", key=None, data=None, name="Cedar", sealed="sealed", payloads="Cedar-in")
    shell.run("""
        own="Cedar.csv --study all.toml --key keys/Cedar.key"
        tedma share $own --out sealed --yes
        tedma app relay --role relay
        tedma run relay trial --run-config 'tedma-study="all.toml" tedma-payloads="relay-store"'
        tedma combine $own --payloads Cedar-in --out Cedar-out
    """)
    for site in SITES:
        assert summary(shell, f"{site}-out") == simulated(shell, site)
    assert len(list((shell.folder / "relay-store").rglob("*.payload"))) == 6


def test_absent_slow_and_killed_nodes_are_named_and_a_failed_run_resumes(shell):
    """The target is Elm. Ashford answers, Bayview is slow, Cedar is killed as it fits, and Dunmore never connects."""
    study, folder = Study.read(shell.folder / "study.toml"), shell.folder
    new = {name: SiteKey.read(SiteKey.generate(name).save(folder / "keys")).public for name in ("Dunmore", "Elm")}
    study.model_copy(update={"targets": ("Elm",), "sites": study.sites | new}).save(folder / "faults.toml")
    for site in SITES:
        settle(shell, site, study="faults.toml")
    for site in SITES[1:]:
        os.mkfifo(folder / f"{site}.pipe")  # a node that reads it waits in the middle of its job
    shell.run("tedma app faults")
    command = """tedma run faults trial --run-config 'tedma-site="Elm.toml" tedma-out="Elm-out" {}'"""
    target = {"study": "faults.toml", "data": "Ashford.csv", "payloads": "kept"}

    settle(shell, "Cedar", study="faults.toml", data="Cedar.pipe")
    settle(shell, "Bayview", study="no such file")
    settle(shell, "Elm", **target, min_donors=2)
    running = shell.start(command.format("tedma-connect-timeout=0"), stderr=subprocess.PIPE, text=True)
    writer = wait_for_reader(folder / "Cedar.pipe")
    shell.end([process for process in shell.processes() if "Cedar-node" in process.cmdline()])
    os.close(writer)
    error = running.communicate(timeout=600)[1]
    assert running.returncode == 1
    for part in ("minimum is 2", "'Cedar' (its node was lost", "'Bayview' (its node could not read its settings"):
        assert part in error
    assert not (folder / "Elm-out").exists()

    settle(shell, "Ashford", study="no such file")  # so its model can only come from the first run
    settle(shell, "Bayview", study="faults.toml", data="Bayview.pipe")
    settle(shell, "Elm", **target)
    shell.run(command.format("tedma-timeout=15"))
    reasons = {site["name"]: site["reason"] for site in summary(shell, "Elm-out")["sites"]}
    assert (reasons["Ashford"], reasons["Bayview"]) == (None, "no reply before the timeout")
    assert "did not connect" in reasons["Dunmore"]


def wait_for_reader(pipe):
    for _ in range(3000):
        with suppress(OSError):
            return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
        time.sleep(0.1)
    raise AssertionError("the node never began to read its table")

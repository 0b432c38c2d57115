"""A real SuperLink and three SuperNodes, with TLS and node authentication, set up on three hosts as the docs say."""

import json
import os
import re
import shutil
import subprocess
import time
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import tomli_w

from tedma_flwr import SiteKey, Study, __version__, draft_study, simulate
from tests.flower.hosts import Hosts
from tests.servers import Shell, shell_blocks
from tests.support import ROOT, with_keys_in

pytestmark = pytest.mark.xdist_group("deployment")
SITES = ("Ashford", "Bayview", "Cedar")


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """The deployment, after every block of the page but the last. `printed` has what each of them printed."""
    shell = Hosts(tmp_path_factory.mktemp("deployment"))
    *steps, stop = shell_blocks("deployment.md")
    names = ("superlink", "nodes", "study", "target", "relay", "forwarder", "restart", "studies")
    try:
        shell.connect()
        shell.run("\n".join(shell_blocks("files.md")))
        shell.printed = {name: shell.follow(block) for name, block in zip(names, steps, strict=True)}
        for key in ("hub/Ashford.key", "Bayview/Bayview.key", "Cedar/Cedar.key"):
            SiteKey.read(shell.folder / key).save(shell.folder / "node-keys")
        yield shell
        shell.follow(stop)
    finally:
        shell.end()
        for holder in shell.holders.values():
            holder.wait()
        assert not shell.processes()


def new_study(shell, file, absent=(), **changes):
    """The documented study with some changes, and with further sites that have keys but no node."""
    study = Study.read(shell.folder / "hub/study.toml")
    keys = {name: SiteKey.generate(name) for name in absent}
    sites = study.sites | {name: key.public for name, key in keys.items()}
    study.model_copy(update={"sites": sites, **changes}).save(shell.folder / file)
    return keys


def reasons(shell, out):
    return {site["name"]: site["reason"] for site in summary(shell, out)["sites"]}


def node_process(shell, site):
    return psutil.Process(int((shell.folder / f"{site}.pid").read_text()))


def stop_node(shell, site):
    """As an operator would, so that it signs off."""
    node = node_process(shell, site)
    children = node.children(recursive=True)
    node.terminate()
    wait_until(lambda: not node.is_running() or node.status() == psutil.STATUS_ZOMBIE)
    shell.end(children)


def wait_until(condition):
    for _ in range(1500):
        with suppress(OSError, psutil.NoSuchProcess):
            if found := condition():
                return found
        time.sleep(0.1)
    raise AssertionError("it never happened")


def wait_for_reader(pipe):
    return wait_until(lambda: os.open(pipe, os.O_WRONLY | os.O_NONBLOCK))


def settle(shell, site, **settings):
    """Write a site's settings, with paths that start from the shared folder."""
    key = "hub/Ashford.key" if site == "Ashford" else f"{site}/{site}.key"
    given = {"study": "hub/study.toml", "key": key, "data": f"{site}.csv"} | settings
    values = {key: value if key in ("name", "min_donors") else f"../{value}" for key, value in given.items() if value}
    (shell.folder / site / "site.toml").write_text(tomli_w.dumps(values))


def summary(shell, out):
    return json.loads((shell.folder / out / "exact-summary-stays-at-site.json").read_text())


def simulated(shell, target, study="hub/study.toml", keys="node-keys"):
    """A donor's key seeds its noise, so `simulate` is given the real ones."""
    frame = pd.concat([pd.read_csv(shell.folder / f"{site}.csv") for site in SITES])
    with with_keys_in(shell.folder / keys):
        return simulate(frame, site="hospital", target=target, study=shell.folder / study).summary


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


def test_the_page_has_no_block_that_is_not_run(shell):
    """Text is what a command prints."""
    others = re.findall("^```(?!sh\n)(\\w+)\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.M | re.DOTALL)
    assert {language for language, _ in others} == {"text"}
    printed = "".join(shell.printed.values()).replace(__version__, "0.3.0")
    assert [line for _, text in others for line in text.splitlines() if line not in printed] == []


def test_each_donor_is_on_a_host_of_its_own_and_reaches_the_superlink_by_its_address(shell):
    if shell.why_one_host:
        pytest.skip(f"no network namespaces: {shell.why_one_host}")
    networks = {os.readlink(f"/proc/{node_process(shell, name).pid}/ns/net") for name in ("hub", "Bayview", "Cedar")}  # noqa: PTH115
    assert len(networks | {os.readlink("/proc/self/ns/net")}) == 4  # noqa: PTH115
    served = (shell.folder / "hub.log").read_text()
    assert "192.0.2.2:" in served and "192.0.2.3:" in served


def test_files_flower_a_relay_and_simulate_give_the_same_numbers(shell):
    assert summary(shell, "hub/out") == summary(shell, "Ashford/out") == simulated(shell, "Ashford")
    assert summary(shell, "out") == simulated(shell, "Ashford", "study.toml", "keys")
    assert [site["status"] for site in summary(shell, "out")["sites"]] == ["used"] * 3


def test_a_run_says_what_happens_also_when_colour_is_forced(shell):
    told = r"Run (\d+) started.*'Cedar' replied.*Sent a model: 'Bayview', 'Cedar'.*2 of 2 donors.*Run \1 completed\."
    assert re.search(told, shell.printed["target"], flags=re.DOTALL)
    assert "Delivered to 'Ashford', whose node combined the payloads" in shell.printed["relay"]


def test_after_the_superlinks_restart_one_run_serves_a_second_study(shell):
    assert reasons(shell, "hub/kidney-out") == dict.fromkeys(SITES)
    assert summary(shell, "hub/kidney-out")["study"] == Study.read(shell.folder / "hub/kidney.toml").fingerprint


def test_beside_fedavg_with_a_loader_and_a_sealed_donor(shell):
    for site in SITES:
        shutil.copy(shell.folder / f"{site}.csv", shell.folder / site / "rows.csv")
    settle(shell, "Ashford")
    settle(shell, "Bayview", data=None)
    settle(shell, "Cedar", study=None, key=None, data=None, sealed="forwarder/sealed")
    checkout(shell.folder / "beside", target="beside_fedavg", from_file="mounted")
    shell.run("""
        export FLWR_HOME=$PWD/hub/flwr-home && cd beside
        tedma run . tedma --run-config 'tedma-site="../Ashford/site.toml" tedma-out="../beside-out"'
    """)
    assert summary(shell, "beside-out") == summary(shell, "hub/out")
    assert np.load(shell.folder / "beside-out" / "fedavg.npy")[0] == pytest.approx([2, 1], abs=0.3)


def followed_up(shell):
    """The sites' tables with a time to death, written as SITE-died.csv. Its mean is 900 days if treated, else 300."""
    rng, tables = np.random.default_rng(0), {}
    for site in SITES:
        rows = pd.read_csv(shell.folder / f"{site}.csv")
        death, end = rng.exponential(np.where(rows.new_drug == "yes", 900, 300)), rng.uniform(100, 700, len(rows))
        tables[site] = rows.assign(days=np.minimum(death, end).round(), died=1 * (death <= end))
        tables[site].to_csv(shell.folder / f"{site}-died.csv", index=False)
    return tables


def test_a_relays_rerun_of_a_survival_study_gets_past_refusals_and_its_reasons_reach_combine(shell):
    tables = followed_up(shell)
    roles = {"treatment": "new_drug", "outcome": "died", "time": "days", "covariates": ["age", "sex"]}
    survival = draft_study(tables["Ashford"], **roles, horizon=365, propensity=0.5)
    new_study(shell, "rerun.toml", ["Dunmore"], id="rerun", outcome=survival.outcome, covariates=survival.covariates)
    tables["Cedar"].rename(columns={"new_drug": "arm"}).to_csv(shell.folder / "misnamed.csv")
    settle(shell, "Ashford", study="rerun.toml", data="Ashford-died.csv", payloads="rerun-in", out="rerun-out")
    settle(shell, "Bayview", study="rerun.toml", data="Bayview-died.csv")
    settle(shell, "Cedar", study="rerun.toml", data="misnamed.csv")
    run = """tedma run relay hub --run-config 'tedma-study="../rerun.toml" tedma-connect-timeout=0'"""
    printed, first = shell.run(run), reasons(shell, "rerun-out")
    assert "completed, with a warning. No donor could be used by 'Ashford'" in printed
    assert "Missing donor 'Dunmore'" in printed
    assert "approval" in first["Bayview"]
    assert first["Cedar"] == first["Bayview"]  # after an earlier answer, not even a table that does not fit shows
    assert "approval" not in printed

    with (shell.folder / "Cedar/site.toml").open("a") as file:
        file.write('columns = { new_drug = "arm" }')
    settle(shell, "Ashford", study="rerun.toml", key=None, data=None, name="Ashford", payloads="stored-only")
    assert "with a warning" not in shell.run(f"""
        tedma approve --site Bayview/site.toml --yes
        tedma approve --site Cedar/site.toml --yes
        {run}
        tedma combine Ashford-died.csv --study rerun.toml --key hub/Ashford.key --payloads stored-only --out rerun-out
    """)
    assert reasons(shell, "rerun-out") == dict.fromkeys(SITES) | {"Dunmore": first["Dunmore"]}
    assert "did not connect" in first["Dunmore"]
    effect, rows = summary(shell, "rerun-out")["average_effect"], pd.concat(tables.values())
    assert effect["estimate"] == pytest.approx(np.exp(-365 / 300) - np.exp(-365 / 900), abs=0.15)
    with with_keys_in(shell.folder / "node-keys"):
        expected = simulate(rows, site="hospital", target="Ashford", study=shell.folder / "rerun.toml")
    assert effect == expected.summary["average_effect"]


def test_a_relay_serves_every_site_also_nodes_that_were_lost_and_came_back(shell):
    """Every site is donor and target. Bayview's node is stopped as it reads its table, and Cedar's holds no key."""
    folder = shell.folder
    new_study(shell, "all.toml", targets=SITES)
    os.mkfifo(folder / "slow.pipe")  # a node that reads it waits in the middle of its job
    settle(shell, "Ashford", study="all.toml", payloads="Ashford-in", out="Ashford-out")
    settle(shell, "Bayview", study="all.toml", data="slow.pipe")
    settle(shell, "Cedar", study="all.toml", key=None, data=None, name="Cedar", sealed="for-all", payloads="Cedar-in")
    cedar = "Cedar.csv --study all.toml --key Cedar/Cedar.key"
    shell.run(f"tedma share {cedar} --out for-all --yes")
    running = shell.start(
        """tedma run relay hub --run-config 'tedma-study="../all.toml" tedma-payloads="../all-store"'""",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert "started" in running.stdout.readline()  # long before the run can end
    writer = wait_for_reader(folder / "slow.pipe")
    stop_node(shell, "Bayview")
    os.close(writer)
    assert any("'Bayview': its node" in line for line in running.stdout)
    settle(shell, "Bayview", study="all.toml", payloads="Bayview-in", out="Bayview-out")
    shell.start_node("Bayview")
    printed = running.communicate(timeout=600)[0]
    assert running.returncode == 0, printed
    shell.run(f"tedma combine {cedar} --payloads Cedar-in --out Cedar-out")
    for site in SITES:
        assert summary(shell, f"{site}-out") == simulated(shell, site)
    assert len(list((folder / "all-store").rglob("*.payload"))) == 6


def test_absent_slow_and_killed_nodes_are_named_and_a_failed_run_resumes(shell):
    """The target is Elm. Ashford answers, Bayview is slow, Cedar is killed as it fits, and Dunmore never connects."""
    folder = shell.folder
    new_study(shell, "faults.toml", ["Dunmore", "Elm"], targets=("Elm",))["Elm"].save(folder / "Elm")
    for site in SITES:
        settle(shell, site, study="faults.toml")
    for site in SITES[1:]:
        os.mkfifo(folder / f"{site}.pipe")  # a node that reads it waits in the middle of its job
    command = "tedma run hub --run-config 'tedma-site=../Elm/site.toml tedma-out=../Elm-out {}'"
    target = {"study": "faults.toml", "data": "Ashford.csv", "payloads": "kept"}

    settle(shell, "Cedar", study="faults.toml", data="Cedar.pipe")
    settle(shell, "Bayview", study="no such file")
    settle(shell, "Elm", **target, min_donors=2)
    running = shell.start(command.format("tedma-connect-timeout=0"), stderr=subprocess.PIPE, text=True)
    writer = wait_for_reader(folder / "Cedar.pipe")
    shell.end([node_process(shell, "Cedar")])
    os.close(writer)
    shell.start_node("Cedar")  # too soon after a kill, as the page says
    wait_until(lambda: "Exit Code: 305" in (folder / "Cedar.log").read_text())
    (folder / "Cedar.pid").unlink()
    error = running.communicate(timeout=600)[1]
    assert running.returncode == 1
    for part in ("minimum is 2", "'Cedar' (its node was lost", "'Bayview' (its node could not read its settings"):
        assert part in error
    assert not (folder / "Elm-out").exists()

    settle(shell, "Ashford", study="no such file")  # so its model can only come from the first run
    settle(shell, "Bayview", study="faults.toml", data="Bayview.pipe")
    settle(shell, "Elm", **target)
    assert "Used the payload that 'Ashford' sent in an earlier run" in shell.run(command.format("tedma-timeout=15"))
    found = reasons(shell, "Elm-out")
    assert (found["Ashford"], found["Bayview"]) == (None, "no reply before the timeout")
    assert "did not connect" in found["Dunmore"]

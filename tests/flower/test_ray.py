"""Flower's simulation runtime with 20 nodes. Ray probes outside addresses, so it runs only where there are none."""

import json
import shutil
import subprocess

import pytest

from tedma_flwr import simulate
from tests.servers import Shell, shell_blocks
from tests.support import ROOT, Network, network_frame

# Its own processes too, so that the detached SuperLink and Ray end with the test.
ISOLATED = "unshare --net --pid --fork --mount-proc --kill-child"


@pytest.mark.xdist_group("ray")
@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_twenty_nodes_on_ray_give_the_numbers_of_simulate(tmp_path):
    pytest.importorskip("ray", reason="needs the simulation extra")
    if subprocess.run(f"{ISOLATED} ip link set lo up", shell=True, capture_output=True).returncode:
        pytest.skip("cannot make a network namespace, and Ray is never started outside one")
    frame = network_frame(rows=100, sites="ABCDEFGHIJKLMNOPQRST")
    network = Network(frame)
    network.write(tmp_path / "app" / "sites")
    for name in ("strategies", "clients"):
        shutil.copytree(ROOT / name, tmp_path / "app" / name)
    project = (ROOT / "pyproject.toml").read_text().replace("clients.from_file:app", "clients.simulated:app")
    (tmp_path / "app" / "pyproject.toml").write_text(project)
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")
    (tmp_path / "flwr-home").mkdir()
    (tmp_path / "flwr-home" / "config.toml").write_text('[superlink.local]\naddress = ":local:"\n')
    (block,) = shell_blocks("ray.md")
    (tmp_path / "inside.sh").write_text(f"ip link set lo up\ncd app\n{block}")
    quiet = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    shell = Shell(tmp_path, HOME=str(tmp_path), FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1", **quiet)
    try:
        output = shell.run(f"{ISOLATED} bash -e inside.sh")
    finally:
        shell.end()
    assert (tmp_path / "app" / "out").exists(), output
    summary = json.loads((tmp_path / "app" / "out" / "exact-summary-stays-at-site.json").read_text())
    assert [site["status"] for site in summary["sites"]] == ["used"] * 20
    assert summary == simulate(frame, site="hospital", target="A", study=network.study).summary

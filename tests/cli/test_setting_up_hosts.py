"""`tedma superlink init` and `tedma node init`. The deployment's tests start what they write."""

import json
import os
import shlex
import shutil
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.routes.hosts.credentials import read_node_key

HUB = "superlink init --address flower.example:9300 --out hub"
NODE = "node init B --superlink flower.example:9300 --certificate hub/superlink.crt"


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def shake_hands(host):
    """A strict TLS client that trusts the node's copy of the certificate meets the SuperLink, in memory."""
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context(cafile="node/superlink.crt")
    server.load_cert_chain("hub/superlink.crt", "hub/superlink-tls.key")
    client.verify_flags |= ssl.VERIFY_X509_STRICT
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(back, there, server_hostname=host), server.wrap_bio(there, back, server_side=True)
    for end in ends * 2:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    ends[0].do_handshake()


def test_the_certificate_holds_for_the_address_and_for_flowers_own_processes_alone(tedma):
    made = tedma(f"{HUB} --listen 0.0.0.0").out
    trusted = tedma(f"{NODE} --data B.csv --out node").out.splitlines()[0].split("certificate")[1]
    assert trusted in made
    shake_hands("flower.example")
    shake_hands("127.0.0.1")
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands("other.example")
    assert {path.stat().st_mode & 0o777 for path in Path().glob("*/*.key")} == {0o600}


def test_a_node_with_an_earlier_key_passes_its_check_and_keeps_all_when_set_up_again(tedma):
    tedma(HUB)
    line = f"{NODE} --data B.csv --key B.key --out node"
    tedma(line)
    shutil.copy("study.toml", "node")
    with Path("node/site.toml").open("a") as settings:
        settings.write("[policy]\nmin_arm = 20\n")
    assert "the first needs no approval" in tedma("check --site node/site.toml").err
    assert SiteSettings.read("node/site.toml").own_ledger().folder.resolve() == Path("B.ledger").resolve()

    before = files_in("node")
    assert "delete that file" in tedma(line, code=2).err
    for folder in ("hub", "node"):
        Path(folder, "start.sh").unlink()
    tedma(HUB)
    assert "'data' differs" in tedma(line.replace("B.csv", "C.csv"), code=2).err
    tedma(line)
    assert [path.name for path, content in files_in("node").items() if content != before[path]] == ["superlink.crt"]
    shake_hands("flower.example")


def test_a_node_that_only_forwards_has_no_key_of_the_site(tedma):
    tedma(HUB)
    tedma(f"{NODE} --forward-only --out node")
    shutil.copy("study.toml", "node")
    tedma("share B.csv --study study.toml --key B.key --out node/sealed --yes")
    assert "forwards those of 'B'" in tedma("check --site node/site.toml").err
    assert [path.name for path in Path("node").glob("*.key")] == ["B-node.key"]


@pytest.mark.parametrize("has_home", [True, False])
def test_the_script_and_the_unit_take_any_name_and_folder(tedma, monkeypatch, account, has_home):
    programs, folder, site = Path("bin dir").absolute(), Path("100% of $HOME's nodes"), "St Mary's, Zürich 100%"
    programs.mkdir()
    for name in ("flwr", "flower-supernode"):
        shows = "import json, os, sys; print(json.dumps([os.getcwd(), sys.argv[1:], dict(os.environ)]))"
        (programs / name).write_text(f"#!{sys.executable}\n{shows}")
        (programs / name).chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(programs / "python"))
    monkeypatch.setenv("XDG_STATE_HOME", str(account if has_home else Path("B.csv").absolute()))
    tedma(HUB)
    tedma(f"{NODE.replace(' B ', f' {shlex.quote(site)} ')} --data B.csv --out {shlex.quote(str(folder))}")

    (unit,) = folder.glob("*.service")
    settings = dict(line.split("=", 1) for line in unit.read_text().splitlines() if "=" in line)
    command = shlex.split(settings["ExecStart"].replace("%%", "%").replace("$$", "$"))
    where, arguments, variables = json.loads(subprocess.check_output(command, cwd="/", env={"PATH": os.defpath}))
    assert (Path(where), settings["Restart"]) == (folder.resolve(), "always")
    assert (folder / arguments[arguments.index("--auth-supernode-private-key") + 1]).exists()
    assert Path(variables["XDG_STATE_HOME"]) == (account if has_home else folder.resolve() / "state")
    assert Path(variables["NUMBA_CACHE_DIR"]).is_relative_to(folder.resolve())

    (public,) = folder.glob("*-node.pub")
    Path("mailed.pub").write_text(public.read_text().replace("\n", "\r\n"), encoding="utf-16")
    assert read_node_key(Path("mailed.pub")) == read_node_key(public)
    assert read_node_key(public)[0] == site
    if shutil.which("systemd-analyze"):
        units = [shutil.copy(each, ".") for each in (unit, "hub/tedma-superlink.service")]
        checked = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
        assert [line for line in checked.stderr.splitlines() if "tedma-" in line] == []


def test_a_mistake_is_named_and_writes_nothing(tedma):
    tedma(HUB)
    node, before = f"{NODE} --out node", files_in(".")
    mistakes = {
        node: "--data",
        f"{node} --data b.cvs": "Cannot read the table",
        f"{node} --data B.csv --key C.key": "is that of 'C'",
        f"{node} --data B.csv --forward-only": "Leave out --data",
        f"{node} --data B.csv --port 70000": "no port 70000",
        f"{node} --data B.csv --certificate hub/superlink-tls.key": "no PEM certificate",
        f"{node} --data B.csv --superlink flour.example:9300": "is for flower.example",
        f"{node} --data B.csv --superlink https://flower.example:9300": "HOST:PORT",
        f"{node} --data B.csv --out B.csv/node": "no writable folder",
        "superlink init --out new --address 0.0.0.0:9300": "No site can connect",
        "superlink init --out new --address 10.0.0.300:9300": "neither a host's name",
        "superlink init --out new --address flower.example:9300 --target A": "both --target and --data",
        "superlink register hub B.pub": "NAME-node.pub",
        "superlink register . B.pub": "no folder from",
        "run nowhere": "no folder from",
    }
    assert [line for line, words in mistakes.items() if words not in tedma(line, code=2).err] == []
    assert files_in(".") == before

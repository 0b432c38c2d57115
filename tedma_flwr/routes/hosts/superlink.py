"""A folder with all that the SuperLink needs, and the registering of nodes with it."""

import socket
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import tomli_w

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import write_files
from tedma_flwr.routes.deployment import app_files
from tedma_flwr.routes.flwr_command import Connection
from tedma_flwr.routes.hosts.address import Address, as_ip, checked_host
from tedma_flwr.routes.hosts.credentials import fingerprint, new_certificate, read_node_key
from tedma_flwr.routes.hosts.service import FLOWER_HOME, SCRIPT, Service
from tedma_flwr.routes.hosts.site_files import STUDY, check_table_file, own_key, settings_file

CERTIFICATE, APP = "superlink.crt", "app"
_TLS_KEY, _CONNECTION, _CONFIG = "superlink-tls.key", "tedma", Path(FLOWER_HOME, "config.toml")
_START_SECONDS = 120


def set_up_superlink(
    folder: Path, address: str, *, listen: str | None, target: str | None, data: Path | None, key: Path | None
) -> list[str]:
    """Write its certificate, app, script and unit, and say what is left to do. With no `target`, it is a relay."""
    public = Address.parse(address)
    if (target is None) != (data is None) or (key and target is None):
        raise InputError("For a target's SuperLink give both --target and --data. A relay takes neither, and no key.")
    listen = checked_host(listen or public.host)
    is_everywhere = (number := as_ip(listen)) and number.is_unspecified
    # Flower's own processes connect to where it listens, so the certificate must name that too.
    local = Address(("::1" if ":" in listen else "127.0.0.1") if is_everywhere else listen, public.port)
    command = [
        ["flower-superlink", "--host", listen, "--port", str(public.port), "--database", "superlink.db"],
        ["--ssl-ca-certfile", CERTIFICATE, "--ssl-certfile", CERTIFICATE, "--ssl-keyfile", _TLS_KEY],
        ["--enable-supernode-auth", "--disable-runtime-dependency-installation"],
    ]
    service = Service(folder, "tedma-superlink", "the Flower SuperLink for tedma-flwr", command)
    certificate, tls_key = new_certificate([public.host, local.host])
    connection = {"address": str(local), "root-certificates": str(folder.resolve() / CERTIFICATE)}
    files = {
        folder / CERTIFICATE: certificate,
        folder / _TLS_KEY: tls_key,
        folder / _CONFIG: tomli_w.dumps({"superlink": {"default": _CONNECTION, _CONNECTION: connection}}).encode(),
    }
    service.check()
    if not (folder / APP).exists():
        files |= app_files(folder / APP, "relay" if target is None else "target")
    if target is not None and data:
        check_table_file(data)
        key, new_key = own_key(target, folder, key)
        files |= settings_file(folder, {"study": folder / STUDY, "key": key, "data": data})
        if new_key:
            new_key.save(folder)
    write_files(files | service.files(), private={folder / _TLS_KEY})
    return [
        f"Set up the SuperLink of {'a relay' if target is None else repr(target)} in {folder}.",
        f"1. Let the sites' hosts, and no others, reach port {public.port}: whoever can may run code on every node.",
        "2. Start it:",
        *service.how_to_start(),
        f"3. Send each site the address {public} and {folder / CERTIFICATE}, the certificate "
        f"{fingerprint(certificate)}.",
        f"4. Give each site's NAME-node.pub to `tedma superlink register {folder}`.",
        f"5. Save the study as {folder / STUDY}. `tedma run {folder} --dry-run` then says whether each site is ready.",
    ]


def connection_to(superlink: str) -> Connection:
    """The SuperLink that was set up in that folder, or else the one of that name in Flower's config.toml."""
    folder = Path(superlink)
    is_ours = (folder / _CONFIG).is_file() and (folder / _TLS_KEY).exists()
    return Connection(_CONNECTION, folder / FLOWER_HOME) if is_ours else Connection(superlink)


def set_up_connection(folder: Path) -> Connection:
    """The SuperLink that was set up in that folder. Raises InputError if there is none."""
    if (connection := connection_to(str(folder))).home is None:
        raise InputError(
            f"{str(folder)!r} is no folder from `tedma superlink init`. Give that folder, or to `tedma run` both the "
            "app and its SuperLink."
        )
    return connection


def register_nodes(folder: Path, keys: Sequence[Path]) -> Iterator[str]:
    """Let the nodes with those keys connect, each under its site's name. Yields a line for each."""
    connection, nodes = set_up_connection(folder), [read_node_key(path) for path in keys]
    _wait_for_start(folder)
    for site, key in nodes:
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "node.pub").write_bytes(key)
            try:
                connection.answer("supernode", "register", f"{scratch}/node.pub", connection.name, f"--name={site}")
            except InputError as error:
                if "already in use" not in str(error):
                    raise
                yield f"The key of {site!r} was registered already."
            else:
                yield f"Registered the node of {site!r}."


def _wait_for_start(folder: Path) -> None:
    """A SuperLink takes some seconds to open its port."""
    try:
        config = tomllib.loads((folder / _CONFIG).read_text(encoding="utf-8"))
        address = Address.parse(config["superlink"][_CONNECTION]["address"])
    except (OSError, tomllib.TOMLDecodeError, KeyError):
        raise InputError(f"Cannot read the address in {str(folder / _CONFIG)!r}. Restore that file.") from None
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(address, timeout=5):
            return
        time.sleep(1)
    raise InputError(f"No SuperLink answers at {address}. Start its service, or `sh {folder / SCRIPT}`.")

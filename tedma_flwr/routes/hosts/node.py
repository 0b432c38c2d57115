"""A folder with all that a site's node needs."""

from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import file_stem, write_files
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.routes.hosts.address import Address, checked_port
from tedma_flwr.routes.hosts.credentials import fingerprint, new_node_key, read_certificates
from tedma_flwr.routes.hosts.service import Service
from tedma_flwr.routes.hosts.site_files import SETTINGS, STUDY, check_table_file, own_key, settings_file
from tedma_flwr.routes.hosts.superlink import CERTIFICATE


def set_up_node(
    site: str,
    folder: Path,
    superlink: str,
    certificate: Path,
    *,
    data: Path | None,
    key: Path | None,
    is_target: bool,
    forwards_only: bool,
    port: int,
) -> list[str]:
    """Write the node's keys, settings, script and unit, and say what is left to do. A mistake writes nothing."""
    site, address = SiteKey.generate(site).name, Address.parse(superlink)
    if forwards_only and (data or key):
        raise InputError("A node that only forwards holds no table and no key. Leave out --data and --key.")
    if not (forwards_only or data):
        raise InputError("Name the site's table with --data, or add --forward-only for a node that holds none.")
    private = folder / f"{file_stem(site)}-node.key"
    command = [
        ["flower-supernode", "--superlink", str(address), "--root-certificates", CERTIFICATE],
        ["--auth-supernode-private-key", private.name, "--node-config", f'tedma-site="{SETTINGS}"'],
        ["--host", "127.0.0.1", "--port", str(checked_port(port))],
    ]
    service = Service(folder, f"tedma-node-{file_stem(site)}", f"the Flower node of {site}", command)
    trusted = read_certificates(certificate, address.host)
    settings: dict[str, Path | str] = {"study": folder / STUDY}
    public, new_key = "the NAME.pub from `tedma keygen`", None
    if data:
        check_table_file(data)
        key, new_key = own_key(site, folder, key)
        settings |= {"key": key, "data": data}
        public = str(key.with_suffix(".pub"))
    else:
        settings |= {"name": site, "sealed": folder / "sealed"}
    if is_target:
        settings |= {"payloads": folder / "payloads"} | ({"out": folder / "out"} if data else {})
    service.check()
    files = settings_file(folder, settings) | {folder / CERTIFICATE: trusted}
    if not private.exists():
        files |= dict(zip((private, private.with_suffix(".pub")), new_node_key(site), strict=True))
    if new_key:
        new_key.save(folder)
    write_files(files | service.files(), private={private})
    if forwards_only:
        (folder / "sealed").mkdir(exist_ok=True)
    return [
        f"Set up the node of {site!r} in {folder}. It trusts the certificate {fingerprint(trusted)}.",
        f"1. Send {private.with_suffix('.pub')} to the SuperLink's operator, and {public} to whoever drafts the study.",
        "2. Start the node, which keeps trying until it is registered:",
        *service.how_to_start(),
        f"3. When the study arrives, save it as {folder / STUDY}"
        + f", and put the payloads from `tedma share` in {folder / 'sealed'}" * forwards_only
        + f". `tedma check --site {folder / SETTINGS}` then lists anything that would fail.",
    ]

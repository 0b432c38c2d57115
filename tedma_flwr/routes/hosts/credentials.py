"""What Flower's connections need: the SuperLink's certificate, and the key with which a node signs in."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.labels import label
from tedma_flwr.base.text import as_utf8
from tedma_flwr.routes.hosts.address import as_ip

LIFETIME = timedelta(days=5 * 365)  # a trial's follow-up takes years, and a renewal needs every site's hand
_PEM, _OPEN = serialization.Encoding.PEM, serialization.NoEncryption()
_MOST_BYTES = 4 << 20


def new_certificate(hosts: Iterable[str]) -> tuple[bytes, bytes]:
    """A self-signed certificate for those hosts, which can vouch for no other, and its private key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "tedma-flwr SuperLink")])
    names = [x509.IPAddress(ip) if (ip := as_ip(host)) else x509.DNSName(host) for host in dict.fromkeys(hosts)]
    since = now - timedelta(days=1)  # a site's clock may be behind
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), since, now + LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return certificate.public_bytes(_PEM), key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, _OPEN)


def read_certificates(path: Path, host: str) -> bytes:
    """The certificates in a file, as PEM. Raises InputError if a node could not trust that host by them."""
    try:
        found = x509.load_pem_x509_certificates(as_utf8(read_bytes(path, "certificate", _MOST_BYTES), repr(str(path))))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{str(path)!r} holds no PEM certificate. Give the SuperLink's superlink.crt.") from None
    if all(each.not_valid_after_utc < datetime.now(UTC) for each in found):
        raise InputError(f"The certificate {str(path)!r} has expired. Ask the SuperLink's operator for a new one.")
    if len(found) == 1 and (hosts := _own_hosts(found[0])) and str(as_ip(host) or host).lower() not in hosts:
        raise InputError(f"The certificate {str(path)!r} is for {', '.join(hosts)}, not {host}. Check the address.")
    return b"".join(each.public_bytes(_PEM) for each in found)


def fingerprint(certificates: bytes) -> str:
    """The start of the first certificate's SHA-256, for two people to compare."""
    digits = x509.load_pem_x509_certificates(certificates)[0].fingerprint(hashes.SHA256()).hex()
    return " ".join(re.findall("....", digits[:32]))


def new_node_key(site: str) -> tuple[bytes, bytes]:
    """A private and a public key in OpenSSH's format. The public one ends in the site's name."""
    key = ec.generate_private_key(ec.SECP384R1())
    public = key.public_key().public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    return key.private_bytes(_PEM, serialization.PrivateFormat.OpenSSH, _OPEN), public + f" {site}\n".encode()


def read_node_key(path: Path) -> tuple[str, bytes]:
    """The site's name and the bare key in a NAME-node.pub, however a mail program has saved it."""
    text = as_utf8(read_bytes(path, "node's key", _MOST_BYTES), repr(str(path))).decode()
    try:
        algorithm, digits, site = text.strip().split(maxsplit=2)
        key = f"{algorithm} {digits}".encode()
        if isinstance(serialization.load_ssh_public_key(key), ec.EllipticCurvePublicKey) and "\n" not in site:
            return label(site), key
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise InputError(f"{str(path)!r} is not a node's public key. Give the NAME-node.pub from `tedma node init`.")


def _own_hosts(certificate: x509.Certificate) -> list[str]:
    """The hosts of a server's own certificate. An authority's, or one with a wildcard, is left for TLS to judge."""
    try:
        is_authority = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return []
    hosts = [str(name.value).lower() for name in names]
    return [] if is_authority or any("*" in host for host in hosts) else hosts

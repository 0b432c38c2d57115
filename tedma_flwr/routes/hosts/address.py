"""Where a SuperLink is reached."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Self

from tedma_flwr.base.errors import InputError

_HOST_NAME = re.compile(r"(?![\d.]+$)[a-zA-Z0-9][a-zA-Z0-9-]{0,62}(\.[a-zA-Z0-9][a-zA-Z0-9-]{0,62})*")


class Address(NamedTuple):
    """A host's name or IP address, and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """From HOST:PORT, with an IPv6 address in brackets. Raises InputError for anything else."""
        found = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})", text.strip())
        if not found:
            raise InputError(f"The address is {text!r}. Write HOST:PORT, as in flower.example.org:9300, with no https.")
        host = checked_host(found[1] or found[2])
        if (number := as_ip(host)) and number.is_unspecified:
            raise InputError(f"No site can connect to {host}. Give the name or IP address by which they reach it.")
        return cls(host, checked_port(int(found[3])))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def as_ip(host: str) -> IPv4Address | IPv6Address | None:
    """The IP address, or None for a name."""
    try:
        return ip_address(host)
    except ValueError:
        return None


def checked_host(host: str) -> str:
    """Raises InputError unless it is a host's name or an IP address."""
    if not (as_ip(host) or _HOST_NAME.fullmatch(host)):
        raise InputError(f"{host!r} is neither a host's name nor an IP address. Check its spelling.")
    return host


def checked_port(port: int) -> int:
    """Raises InputError unless it is a port."""
    if not 0 < port < 2**16:
        raise InputError(f"There is no port {port}. Choose one from 1024 to 65535.")
    return port

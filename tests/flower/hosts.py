"""Three hosts: network namespaces that are made here, each donor's joined to the SuperLink's by a veth link alone."""

import re
import shutil
import subprocess

from tests.servers import Shell, free_ports

HUB, DONORS = "Ashford", ("Bayview", "Cedar")
_HUB_ADDRESS = "192.0.2.1"  # reserved for examples, and known only within these namespaces


def why_no_namespaces():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        return "needs unshare, nsenter and ip"
    trial = ["unshare", "--net", "ip", "link", "add", "wire0", "type", "veth", "peer", "name", "wire1"]
    return subprocess.run(trial, capture_output=True, text=True).stderr.strip() or None


class Hosts(Shell):
    """They share one folder. Where namespaces cannot be had, `why_one_host` says why, and all runs on 127.0.0.1."""

    def __init__(self, folder):
        super().__init__(folder, NUMBA_CACHE_DIR="", MPLCONFIGDIR="")  # so that no node compiles for itself
        self.first_port, self.why_one_host, self.holders = free_ports(4), why_no_namespaces(), {}
        self.address = "127.0.0.1" if self.why_one_host else _HUB_ADDRESS

    def connect(self):
        if self.why_one_host:
            return
        for host in (HUB, *DONORS):  # a namespace lasts as long as this process
            holder = super().start("exec unshare --net sh -c 'echo; exec sleep 86400'", stdout=subprocess.PIPE)
            with holder.stdout:
                assert holder.stdout.readline()
            self.holders[host] = holder
            self.run("ip link set lo up", at=host)
        for number, host in enumerate(DONORS, 2):
            own, wire = f"192.0.2.{number}", f"wire{number}"
            self.run(f"ip link add {wire} type veth peer name uplink netns {self.holders[host].pid}")
            self.run(f"ip address add {self.address} peer {own} dev {wire}; ip link set {wire} up")
            self.run(f"ip address add {own} peer {self.address} dev uplink; ip link set uplink up", at=host)

    def start(self, script, at=HUB, **options):
        inside = ["nsenter", f"--net=/proc/{self.holders[at].pid}/ns/net"] if self.holders else []
        return super().start(script, inside, **options)

    def follow(self, block):
        """A block of the docs, each part at the host that its comment names, with this network's address and ports."""
        block = re.sub(r"\b930(\d)\b", lambda port: str(self.first_port + int(port[1])), block)
        parts = re.split(r"^# At (\w+)\n", block.replace("127.0.0.1", self.address), flags=re.MULTILINE)
        return "".join(
            self.run(f"export FORCE_COLOR=1\n{part}", at=host)
            for host, part in zip([HUB, *parts[1::2]], parts[::2], strict=True)
        )

    def start_node(self, site):
        self.run(f"sh {site}/start.sh >> {site}.log 2>&1 & echo $! > {site}.pid", at=site)

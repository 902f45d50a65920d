"""Hosts for tests: network namespaces joined by a bridge.

    with private_network(3) as network:            # skips the test without root
        first, *others = network.hosts
        first.start("--id", 0, cwd=folder)         # decagent, at first.address
        first.run("nft", "-f", "-", input=rules)   # any program, to its end

The bridge has a namespace of its own, `network.switch`, so nothing touches the machine's
interfaces, routes or firewall, and any number of networks can use the same addresses at once.
"""

import contextlib
import os
import shutil
import subprocess
from dataclasses import dataclass, field

import pytest

from tests.support import DECAGENT, ENVIRONMENT

BRIDGE = "bridge0"
"""In the switch. A capture there sees every link."""
INTERFACE = "eth0"
"""In each host."""


@dataclass
class Host:
    namespace: str
    address: str = ""
    address6: str = ""
    started: list = field(default_factory=list)

    def command(self, *arguments):
        """`ip` becomes the program, so signals and the exit code need no passing on."""
        return ["ip", "netns", "exec", self.namespace, *map(str, arguments)]

    def run(self, *arguments, **options):
        options = {"capture_output": True, "text": True, "timeout": 120, **options}
        done = subprocess.run(self.command(*arguments), **options)
        assert done.returncode == 0, f"{arguments}: {done.stderr}"
        return done.stdout

    def spawn(self, *arguments, **options):
        """Start any program. It is killed, if need be, when the network ends."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        options = {"env": ENVIRONMENT, "text": True, **pipes, **options}
        self.started.append(subprocess.Popen(self.command(*arguments), **options))
        return self.started[-1]

    def start(self, *arguments, cwd, **options):
        return self.spawn(*DECAGENT, *arguments, cwd=cwd, **options)

    def ip(self, *commands):
        self.run("ip", "-batch", "-", input="\n".join(commands) + "\n")


class PrivateNetwork:
    def __init__(self, cleanup):
        self.hosts = []
        self._cleanup = cleanup
        self.switch = self.add_namespace()
        self.switch.ip(f"link add {BRIDGE} type bridge mcast_snooping 0", f"link set {BRIDGE} up")

    def add_namespace(self):
        """A host with loopback only, for a test to wire up as it likes."""
        host = Host(f"decagent-{os.urandom(6).hex()}")
        made = subprocess.run(["ip", "netns", "add", host.namespace], capture_output=True)
        if made.returncode:
            pytest.skip(f"cannot make a network namespace: {made.stderr.decode().strip()}")
        self._cleanup.callback(_remove, host)
        host.ip("link set lo up")
        return host

    def add_host(self):
        host, number = self.add_namespace(), len(self.hosts) + 1
        host.address, host.address6 = f"10.77.0.{number}", f"fd77::{number}"
        self.switch.ip(
            f"link add port{number} type veth peer name {INTERFACE} netns {host.namespace}",
            f"link set port{number} master {BRIDGE} up",
        )
        host.ip(
            f"address add {host.address}/24 dev {INTERFACE}",
            f"address add {host.address6}/64 dev {INTERFACE} nodad",
            f"link set {INTERFACE} up",
        )
        self.hosts.append(host)
        return host


@contextlib.contextmanager
def private_network(hosts=0):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    with contextlib.ExitStack() as cleanup:
        network = PrivateNetwork(cleanup)
        for _ in range(hosts):
            network.add_host()
        yield network


def _remove(host):
    for process in host.started:
        process.kill()
        process.wait()
        for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
            pipe.close()
    subprocess.run(["ip", "netns", "delete", host.namespace], check=True)

"""Addresses as users write them: host:port, [v6]:port, or a host alone."""

import ipaddress
import random
import socket
from typing import Any, NamedTuple

import zmq

from agent.errors import InputError, RunError

# Below the ephemeral ranges of Linux, macOS and Windows. An outgoing connection can then neither
# take a restarting agent's port, nor connect to itself while that port is closed.
_OWN_PORTS = range(15_000, 32_000)


class Address(NamedTuple):
    host: str
    port: int = 0
    """0: not chosen yet."""

    @classmethod
    def parse(cls, text: str, what: str = "An address") -> "Address":
        rest = text.strip().removeprefix("tcp://")
        if rest.startswith("["):
            host, _, port = rest[1:].partition("]")
            port = port.removeprefix(":")
        elif rest.count(":") > 1:
            host, port = rest, ""
        else:
            host, _, port = rest.partition(":")
        valid_port = not port or (port.isascii() and port.isdigit() and int(port) < 65_536)
        if not rest or not valid_port or any(character in host for character in " /;"):
            raise InputError(f"{what} must look like host:port or [::1]:port, not {text!r}.")
        return cls("0.0.0.0" if host in ("", "*") else host, int(port or 0))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def is_loopback(self) -> bool:
        """Judged by the spelling alone, so that every host agrees without a lookup."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def resolve(self) -> "Address":
        """With a numeric host: ZeroMQ would look a name up on its one I/O thread, at every try."""
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            try:
                found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
            except UnicodeError as error:
                raise OSError(f"{self.host!r} is not a host name") from error
            preferred = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            return Address(str(preferred[4][0]), self.port)
        return self

    def local_host_towards(self) -> str:
        """This machine's address on the route to here. Connecting over UDP sends nothing."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((self.host, self.port or 9))
            return str(probe.getsockname()[0])


def connect(sock: zmq.Socket[Any], resolved: Address) -> None:
    sock.ipv6 = ":" in resolved.host
    sock.connect(f"tcp://{resolved}")


def bind(sock: zmq.Socket[Any], wanted: Address, preferred_port: int = 0) -> Address:
    """Listen at `wanted`. If it names no port, at `preferred_port` or else any free one."""
    try:
        host = wanted.resolve().host
    except OSError as error:
        raise InputError(f"Cannot listen on {wanted.host}: {error}.") from None
    sock.ipv6 = ":" in host
    drawn = random.SystemRandom().sample(_OWN_PORTS, 200)
    for port in [wanted.port] if wanted.port else filter(None, [preferred_port, *drawn]):
        try:
            sock.bind(f"tcp://{Address(host, port)}")
            return Address(host, port)
        except zmq.ZMQError as error:
            if error.errno != zmq.EADDRINUSE:
                reason = zmq.strerror(error.errno or 0).lower()
                raise InputError(f"Cannot listen on {Address(host, port)}: {reason}.") from None
    if wanted.port:
        raise RunError(f"Cannot listen on {wanted}: the port is already in use. Choose another.")
    raise RunError(f"Cannot listen on {host}: no free port was found.")

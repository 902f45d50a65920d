"""Asks a TCP port whether ZeroMQ is behind it, by the greeting of RFC 37.

ZeroMQ reports the same failure for a server that hangs up on a wrong key as for a forwarder that
hangs up because its far end is closed. Only the server sends a greeting first.
"""

import contextlib
import socket
from typing import Final

from agent.transport.address import Address

FOREIGN: Final = "foreign"
# The signature and the major version. Naming no mechanism, it starts no handshake.
_OPENING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM = slice(12, 32)


def mechanism_at(resolved: Address, seconds: float = 3.0) -> str | None:
    """Returns "CURVE" or "NULL" for ZeroMQ, FOREIGN for another program, and None for silence.

    `resolved` is a numeric address, and `seconds` bounds each wait.
    """
    heard = b""
    with contextlib.suppress(OSError), socket.create_connection(resolved, seconds) as call:
        call.sendall(_OPENING)
        while len(heard) < _MECHANISM.stop and (more := call.recv(64)):
            heard += more
    if heard and heard[0] != _OPENING[0]:
        return FOREIGN
    if len(heard) < _MECHANISM.stop:
        return None
    name = heard[_MECHANISM].rstrip(b"\0")
    return name.decode() if name in (b"CURVE", b"NULL") else FOREIGN

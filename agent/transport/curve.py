"""CURVE encryption with an allow-list. Each key proves one agent's id."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import zmq
from zmq.utils import z85

HANDSHAKE_SECONDS = 10.0
_MOST_QUEUED = 32


@dataclass(frozen=True)
class Keys:
    """One process's `secret` and `public` key, and the public keys of the run, in Z85 text."""

    secret: str = field(repr=False)
    public: str
    bootstrap: str
    agents: tuple[str, ...]
    relay: str = ""
    """Empty if the run has no relay."""

    def serve(self, sock: zmq.Socket[Any]) -> None:
        """Make `sock` a CURVE server with this secret key. Call it before binding."""
        sock.curve_secretkey = self.secret.encode()
        sock.curve_server = True
        sock.zap_domain = b"decagent"

    def call(self, sock: zmq.Socket[Any], server_key: str) -> None:
        """Make `sock` a client of the holder of `server_key`.

        It applies to the connections made from now on, so one socket can call many servers.
        """
        sock.curve_secretkey = self.secret.encode()
        sock.curve_publickey = self.public.encode()
        sock.curve_serverkey = server_key.encode()


class ZapAuthenticator:
    """Answers ZeroMQ's authentication requests (RFC 27), which it sends for every CURVE client.

    Without it CURVE admits anyone who knows the server's public key. pyzmq has an authenticator
    too, but it brings asyncio into the agent's start-up. Create it before any socket of
    `context` binds. It admits nobody until `allow` is called.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self.refused = 0
        self.last_refused = ""
        """The address that the call came from."""
        self._allowed: Mapping[bytes, int] = {}
        self._requests = context.socket(zmq.REP)
        self._requests.linger = 0
        self._requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._answer, name="zap", daemon=True).start()

    def allow(self, keys: Mapping[int, str]) -> None:
        """From now on admit only `keys`, which maps each agent's id to its public key."""
        self._allowed = {z85.decode(key.encode()): agent for agent, key in keys.items()}

    def _answer(self) -> None:
        try:
            while True:
                version, request, _, caller, *_, key = self._requests.recv_multipart()
                agent = self._allowed.get(key)
                if agent is None:
                    self.last_refused = caller.decode(errors="replace").removeprefix("::ffff:")
                    self.refused += 1
                verdict = [b"400", b"", b""] if agent is None else [b"200", b"", b"%d" % agent]
                self._requests.send_multipart([version, request, *verdict, b""])
        except zmq.ContextTerminated:
            self._requests.close()


def limit_callers(sock: zmq.Socket[Any], longest_frame: int) -> None:
    """Bound what one connection to `sock` can make it hold. Call it before binding.

    `longest_frame` is in bytes, and holds for the handshake too. libzmq has no bound on the number
    of connections, nor on the parts of a message from a caller that it has let in.
    """
    sock.maxmsgsize = longest_frame
    sock.handshake_ivl = int(HANDSHAKE_SECONDS * 1000)
    sock.rcvhwm = sock.sndhwm = _MOST_QUEUED
    sock.backlog, sock.linger = 4096, 0


def number_connections(router: zmq.Socket[Any]) -> None:
    """Have `router` give each connection a routing id that no other had. Call it after binding.

    A ROUTER lets a caller choose its routing id. It could take that of an agent that has left, or
    the next automatic one, on which libzmq aborts. In raw mode the socket numbers every connection
    itself. The listener keeps the options that it was bound with, so set after the bind, this
    leaves the handshake, the framing and CURVE as they are.
    """
    router.router_raw = True


def proven_id(frame: zmq.Frame) -> int:
    """The agent whose key opened the connection that `frame` came on."""
    return int(frame.get("User-Id"))  # type: ignore[call-overload, unused-ignore]

"""The ZeroMQ carrier.

An agent binds one SUB socket, its inbox, and everything reaches it there: one port to open, one
blocking call to wait on, and under CURVE a proven sender for every frame. It connects one XPUB to
all who hear what it publishes, and one more to each neighbour that it addresses alone, as with a
token. Connections open on first use, so a walk on a dense graph opens few.

A publisher drops what it sends before a subscription arrives. Every inbox therefore subscribes to
its own id as well as to everything, and frames are held back until that id has been seen.
"""

import contextlib
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

import zmq
import zmq.backend

from agent.transport import wire
from agent.transport.address import Address, bind, connect
from agent.transport.curve import Keys, ZapAuthenticator, proven_id
from agent.transport.wire import Bytes

Arrival = tuple[Bytes, int | None]
"""A frame, and under CURVE whose key it came with."""

# The compiled methods themselves. pyzmq's Python wrappers add only options that are not used here.
_send: Callable[..., object] = zmq.backend.Socket.send
_receive: Callable[..., bytes] = zmq.backend.Socket.recv


def _topics(agent: int) -> tuple[bytes, bytes]:
    return b"", agent.to_bytes(2, "little")


class _Outlet:
    """An XPUB socket, and the frames that wait for its readers' subscriptions."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], readers: tuple[int, ...]) -> None:
        self.socket = sock = context.socket(zmq.XPUB)
        sock.xpub_verbose = True  # report the subscription again after a reconnect
        sock.sndhwm = 1 << 17  # room for any resend
        sock.linger = 0
        sock.maxmsgsize = 1024
        sock.reconnect_ivl, sock.reconnect_ivl_max = 50, 500
        # Left alone, TCP retries a cut link ever more rarely, and finds it mended far too late.
        sock.connect_timeout = 3000
        sock.tcp_maxrt = 10_000
        self.readers = readers
        self.awaited = set(readers)
        self.dialled: dict[int, Address] = {}
        self.held: list[bytes] = []

    def send(self, frame: bytes) -> None:
        if self.awaited:
            self.held.append(frame)
        else:
            _send(self.socket, frame, 0, len(frame) < wire.LARGE_BYTES)


class Sockets:
    def __init__(self, me: int, keys: Keys | None) -> None:
        self.encrypted = keys is not None
        self.on_connect: Callable[[int, int, bool], None] = lambda peer, size, again: None
        """Told of each finished handshake: with whom, its bytes, and whether it is a reconnect."""
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, self.context.get(zmq.SOCKET_LIMIT))
        self.doorkeeper = ZapAuthenticator(self.context) if keys else None
        self.addresses: dict[int, Address] = {}
        self.expects_large = False
        self._keys = keys
        self._direct: dict[int, _Outlet] = {}
        self._broadcast: _Outlet | None = None
        self._opening: list[_Outlet] = []
        self._met: set[tuple[int, bool]] = set()
        self._looked_up: dict[int, float] = {}
        self._timeout = -1.0
        self._inbox = self.context.socket(zmq.SUB)
        self._inbox.linger = 0
        self._inbox.backlog = 4096
        self._inbox.maxmsgsize = wire.MAX_MESSAGE_BYTES + 64
        for topic in _topics(me):
            self._inbox.subscribe(topic)
        if keys:
            keys.serve(self._inbox)

    def listen(self, address: Address, preferred_port: int = 0) -> Address:
        return bind(self._inbox, address, preferred_port)

    def introduce(self, addresses: Mapping[int, str]) -> None:
        self.addresses = {peer: Address.parse(text) for peer, text in addresses.items()}

    def send(self, peer: int, frame: bytes) -> None:
        outlet = self._direct.get(peer)
        if outlet is None:
            outlet = self._direct[peer] = self._open((peer,))
        outlet.send(frame)

    def publish(self, frame: bytes) -> None:
        assert self._broadcast is not None
        self._broadcast.send(frame)

    def set_audience(self, peers: tuple[int, ...]) -> None:
        self._shut(self._broadcast)
        self._broadcast = self._open(peers)

    def hang_up(self, peers: Collection[int]) -> None:
        """Drop our connections to these, and whatever waits to be sent over them."""
        for peer in peers:
            self._shut(self._direct.pop(peer, None))
        if self._broadcast and any(peer in peers for peer in self._broadcast.readers):
            self._shut(self._broadcast)
            self._broadcast = None

    def _shut(self, outlet: _Outlet | None) -> None:
        if outlet:
            outlet.socket.close()
            self._opening = [other for other in self._opening if other is not outlet]

    def _open(self, readers: tuple[int, ...]) -> _Outlet:
        outlet = _Outlet(self.context, readers)
        for peer in readers:
            self._dial(outlet, peer)
        self._opening.append(outlet)
        return outlet

    def _dial(self, outlet: _Outlet, peer: int) -> None:
        if self._keys:
            self._keys.call(outlet.socket, self._keys.agents[peer])
        try:
            resolved = self.addresses[peer].resolve()
            connect(outlet.socket, resolved)
        except (OSError, zmq.ZMQError):
            return  # like any silent peer: it is redialled, and in the end reported
        outlet.dialled[peer] = resolved

    def redial(self, peer: int, address: str | None = None) -> None:
        if address is not None:
            moved = Address.parse(address)
            if moved == self.addresses[peer] and not self._name_leads_elsewhere(peer):
                return
            self.addresses[peer] = moved
        self._shut(self._direct.pop(peer, None))
        if self._broadcast and peer in self._broadcast.readers:
            if dialled := self._broadcast.dialled.pop(peer, None):
                with contextlib.suppress(zmq.ZMQError):  # ZeroMQ may have dropped it already
                    self._broadcast.socket.disconnect(f"tcp://{dialled}")
            self._dial(self._broadcast, peer)

    def _name_leads_elsewhere(self, peer: int) -> bool:
        """A restarted peer repeats its name in every status, so it is looked up once a second."""
        address, now = self.addresses[peer], time.monotonic()
        if address.is_numeric or now < self._looked_up.get(peer, -1.0) + 1.0:
            return False
        self._looked_up[peer] = now
        try:
            found = address.resolve()
        except OSError:
            return False
        return any(o.dialled.get(peer) != found for o in self._outlets() if peer in o.readers)

    def receive(self, seconds: float) -> Arrival | None:
        """The next frame. None if there is none in time, or if a connection has just opened."""
        if self._opening and not self._wait_while_opening(int(seconds * 1000)):
            return None
        if seconds != self._timeout:
            self._timeout, self._inbox.rcvtimeo = seconds, int(seconds * 1000)
        try:
            if not (self.encrypted or self.expects_large):
                return _receive(self._inbox), None
            frame = self._inbox.recv(copy=False)
        except zmq.Again:
            return None
        content = frame.bytes if len(frame) < wire.LARGE_BYTES else frame.buffer
        return content, proven_id(frame) if self.encrypted else None

    def receive_batch(self, seconds: float, most: int) -> list[Arrival]:
        """Up to `most` published vectors. Anything else ends the batch, as it may want an answer.

        Other processes run between two arrivals and leave the cache cold, so it is cheaper to
        collect a round's frames first and look at them after. It takes twice `seconds` at most.
        """
        if self._opening or self.encrypted or self.expects_large:
            return [arrival] if (arrival := self.receive(seconds)) else []
        if seconds != self._timeout:
            self._timeout, self._inbox.rcvtimeo = seconds, int(seconds * 1000)
        inbox, ending = self._inbox, wire.ENDS_PUBLISHED_VECTORS
        batch: list[Arrival] = []
        clock = time.monotonic
        deadline = clock() + seconds
        try:
            for _ in range(most):
                batch.append((frame := _receive(inbox), None))
                if not frame.endswith(ending) or clock() > deadline:
                    break
        except zmq.Again:
            pass
        return batch

    def _wait_while_opening(self, milliseconds: int) -> bool:
        sockets = [self._inbox, *(outlet.socket for outlet in self._opening)]
        ready = dict(zmq.zmq_poll([(sock, zmq.POLLIN) for sock in sockets], milliseconds))
        for outlet in [outlet for outlet in self._opening if outlet.socket in ready]:
            self._read_subscriptions(outlet)
        return self._inbox in ready

    def notice_reconnects(self) -> None:
        outlets: dict[Any, _Outlet] = {outlet.socket: outlet for outlet in self._outlets()}
        for sock, _ in zmq.zmq_poll([(sock, zmq.POLLIN) for sock in outlets], 0):
            self._read_subscriptions(outlets[sock])

    def _outlets(self) -> list[_Outlet]:
        return [*self._direct.values(), *filter(None, [self._broadcast])]

    def _read_subscriptions(self, outlet: _Outlet) -> None:
        while not outlet.socket.closed and int(outlet.socket.get(zmq.EVENTS)) & zmq.POLLIN:
            event = outlet.socket.recv()
            peer = int.from_bytes(event[1:], "little")
            if len(event) != 3 or event[0] != 1 or peer not in outlet.readers:
                continue
            if peer in outlet.awaited:
                outlet.awaited.remove(peer)
                if not outlet.awaited:
                    self._opening.remove(outlet)
                    held, outlet.held = outlet.held, []
                    for frame in held:
                        outlet.send(frame)
            connection = peer, outlet is self._broadcast
            size = wire.handshake_bytes("XPUB", "SUB", self.encrypted, _topics(peer))
            again = connection in self._met
            self._met.add(connection)
            self.on_connect(peer, size, again)

    def holds_frames_for(self) -> set[int]:
        """The peers with messages of their own that still wait for a connection."""
        return {peer for peer, outlet in self._direct.items() if outlet.held}

    def close(self, flush_seconds: float = 0.0) -> None:
        for outlet in self._outlets():
            outlet.socket.close(linger=int(flush_seconds * 1000))
        self._inbox.close()
        self.context.term()

"""An agent's sending socket."""

from collections.abc import Callable

import zmq
import zmq.backend

from agent.transport import wire

# The compiled method itself. pyzmq's Python wrapper adds only options that are not used here.
_send: Callable[..., object] = zmq.backend.Socket.send
LONGEST_TOPIC = 900


class Publisher:
    """An XPUB socket, and the frames that wait for its readers' subscriptions."""

    def __init__(
        self, context: zmq.Context[zmq.Socket[bytes]], readers: tuple[int, ...], encrypted: bool
    ) -> None:
        self.socket = sock = context.socket(zmq.XPUB)
        sock.xpub_verbose = True  # report the subscription again after a reconnect
        sock.sndhwm = 1 << 17  # room for any resend
        sock.linger = 0
        sock.maxmsgsize = LONGEST_TOPIC + 124
        sock.reconnect_ivl, sock.reconnect_ivl_max = 50, 500
        # Left alone, TCP retries a cut link ever more rarely, and finds it mended far too late.
        sock.connect_timeout = 3000
        sock.tcp_maxrt = 10_000
        self.readers = readers
        self.awaited = set(readers)
        self.dialled: dict[int, str] = {}
        """The endpoint at which each reader is called."""
        self.held: list[bytes] = []
        self._encrypted = encrypted
        self._is_mid_message = False

    def send(self, frame: bytes) -> None:
        """Send `frame` to every reader, or hold it until all have connected."""
        if self.awaited:
            self.held.append(frame)
        elif not self._encrypted:
            _send(self.socket, frame, 0, len(frame) < wire.LARGE_BYTES)
        elif self._is_mid_message:  # a signal broke off the last one: end it, to be dropped
            self._is_mid_message = False
            _send(self.socket, b"\0")
            self.send(frame)
        elif len(frame) <= wire.PART_BYTES:
            _send(self.socket, frame)
        else:
            self._send_in_parts(memoryview(frame))

    def _send_in_parts(self, frame: memoryview) -> None:
        self._is_mid_message = True
        for start in range(0, len(frame), wire.PART_BYTES):
            end = start + wire.PART_BYTES
            _send(self.socket, frame[start:end], zmq.SNDMORE if end < len(frame) else 0)
        self._is_mid_message = False

"""The agent's side of the bootstrap: say where it listens, and get its assignment."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import zmq

from agent.errors import BadMessage, DecagentError, InputError, RunError, name_agents
from agent.job import ASSIGNMENT_CLASSES, Assignment
from agent.process import handout
from agent.process.launch import Launch
from agent.transport import wire
from agent.transport.address import Address, connect, everywhere
from agent.transport.counters import Tally
from agent.transport.packing import Packer, unpack

_SAY_AFTER = 3.0


def find_bootstrap(launch: Launch) -> tuple[Address, str]:
    """Its numeric address, and ours on the route to it. Its name may not exist yet."""
    patience = _Patience(launch)
    while True:
        try:
            resolved = launch.bootstrap.resolve()
            return resolved, resolved.local_host_towards()
        except OSError as error:
            patience.spend(f"the bootstrap at {launch.bootstrap} ({error.strerror or error})")
            time.sleep(handout.REPEAT_SECONDS / 2)


def choose_addresses(launch: Launch, bootstrap: Address, local_host: str) -> tuple[Address, str]:
    """Where to listen, and the host that neighbours should call."""
    listen, advertise = launch.listen, launch.advertise
    # Its name is a loopback address only here, on its own host. The others know it by that name.
    beside_bootstrap = bootstrap.is_loopback and not launch.bootstrap.is_loopback
    if listen is None and advertise and advertise.is_loopback and launch.bootstrap.is_loopback:
        listen = advertise
    if listen is None and (advertise or beside_bootstrap):
        listen = everywhere(advertise.port if advertise else 0)
    listen = listen or Address(local_host)
    if advertise:
        return listen, advertise.host
    if not listen.is_wildcard:
        return listen, listen.host
    if ":" in local_host:  # the route to the bootstrap is IPv6, so neighbours will call that way
        listen = everywhere(listen.port)
    return listen, launch.bootstrap.host if beside_bootstrap else local_host


class BootstrapLine:
    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        launch: Launch,
        bootstrap: Address,
        advertised: str,
        instance: str,
    ) -> None:
        self.traffic = Tally()
        """Both directions: the bootstrap leaves no record of its own."""
        self._context = context
        self._launch = launch
        self._bootstrap = bootstrap
        self._fingerprint = handout.with_keys(launch.fingerprint, launch.keys)
        self._request = launch.id, handout.digest(self._fingerprint), advertised, instance
        self._asked = -float("inf")
        self._answered = False
        self._open()

    def _open(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.immediate = True  # queue nothing for a bootstrap that is not there
        self._socket.reconnect_ivl, self._socket.reconnect_ivl_max = 50, 500
        self._socket.connect_timeout = 3000  # TCP alone retries an absent host ever more rarely
        if keys := self._launch.keys:
            keys.call(self._socket, keys.bootstrap)
        self._events = self._socket.get_monitor_socket(_HANDSHAKE_FAILED)
        connect(self._socket, self._bootstrap)

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._events.close(linger=0)
            self._socket.close(linger=1000)

    def join(self) -> Assignment:
        patience, missing, failures = _Patience(self._launch), None, 0
        while True:
            match self.ask("", handout.REPEAT_SECONDS):
                case (handout.ASSIGN, Assignment() as assignment):
                    return assignment
                case (handout.WAIT, _, tuple(absent)):
                    missing, failures = absent, 0
                case None:
                    failures += self._check_handshake(failures)
            whom = f"the bootstrap at {self._launch.bootstrap}"
            patience.spend(f"{name_agents(missing)} to join" if missing else whom)

    def confirm(self, run: str) -> None:
        """Let the bootstrap go. Should this be lost, it gives up by itself."""
        self._send(handout.encode(handout.CONFIRM, self._launch.id, run), handout.REPEAT_SECONDS)

    def _send(self, message: bytes, seconds: float) -> None:
        if self._socket.poll(int(seconds * 1000), zmq.POLLOUT):
            with contextlib.suppress(zmq.Again):
                self._socket.send(message, zmq.NOBLOCK)
                self._asked = time.monotonic()
                self._count(len(message), 0)

    def ask(self, run_held: str, seconds: float) -> tuple[Any, ...] | None:
        """Repeat our request if it is time to, and return the next answer within `seconds`."""
        deadline = time.monotonic() + seconds
        if time.monotonic() - self._asked >= handout.REPEAT_SECONDS:
            self._send(handout.encode(handout.JOIN, *self._request, run_held), seconds)
        if not self._socket.poll(int(max(deadline - time.monotonic(), 0) * 1000)):
            return None
        return self._read(self._socket.recv(copy=False).buffer)

    def _read(self, frame: memoryview) -> tuple[Any, ...]:
        where = f"The bootstrap at {self._launch.bootstrap}"
        try:
            version, *reply = unpack(frame, ASSIGNMENT_CLASSES)
        except (BadMessage, TypeError, ValueError) as error:
            raise RunError(f"{where} sent what this agent cannot read: {error}.") from None
        if version != wire.PROTOCOL_VERSION:
            raise InputError(
                f"{where} speaks protocol {version}, and this agent {wire.PROTOCOL_VERSION}. "
                "Install the same decagent on every host."
            )
        if not self._answered:
            self._answered = True
            self.traffic.zmq_bytes += wire.handshake_bytes("DEALER", "ROUTER", self._encrypted)
        measure = Packer(set_aside=[])
        measure.pack(reply)
        self._count(len(frame), measure.array_bytes)
        match reply:
            case [handout.DISAGREE, dict(theirs)]:
                found = handout.differences(self._fingerprint, theirs, "there")
                found = found or "they run different versions of decagent"
                raise InputError(
                    f"Agent {self._launch.id}'s config disagrees with the bootstrap's: {found}."
                )
            case [handout.REFUSE, str(message), code]:
                error_type: Callable[[str], DecagentError] = InputError if code == 2 else RunError
                raise error_type(message)
        return tuple(reply)

    @property
    def _encrypted(self) -> bool:
        return self._launch.keys is not None

    def _count(self, size: int, payload: int) -> None:
        self.traffic.count(size, payload, wire.zmtp_overhead(size, self._encrypted))

    def _check_handshake(self, failures: int) -> int:
        """To ZeroMQ a wrong key looks like a dead server, so the monitor has to tell them apart."""
        events = set()
        while self._events.poll(0):
            events.add(int.from_bytes(self._events.recv_multipart()[0][:2], "little"))
        where = f"The bootstrap at {self._launch.bootstrap}"
        if zmq.EVENT_HANDSHAKE_FAILED_AUTH in events:
            raise InputError(
                f"{where} refused agent {self._launch.id}'s key: it is not in "
                "security.agent_keys of the bootstrap's config."
            )
        if events and failures >= 2:
            cause = (
                "security.bootstrap_key is the wrong key, the bootstrap has security off"
                if self._encrypted
                else "the bootstrap has security on and this agent has not"
            )
            raise InputError(
                f"{where} answers, but the handshake fails. Either {cause}, or another program "
                "has that port. Give every host the same net.toml."
            )
        if events:  # after some failures, a connection to itself among them, ZeroMQ gives up
            self.close()
            self._open()
        return bool(events)


_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class _Patience:
    """Says whom the agent is waiting for, less and less often, and in the end gives up."""

    def __init__(self, launch: Launch) -> None:
        self._launch = launch
        self._since = time.monotonic()
        self._say_at = _SAY_AFTER

    def spend(self, whom: str) -> None:
        waited, me = time.monotonic() - self._since, self._launch.id
        if waited > self._launch.job.runtime.join_timeout:
            raise RunError(
                f"Agent {me} gave up waiting for {whom} after {waited:.0f} s "
                "(runtime.join_timeout)."
            )
        if waited >= self._say_at:
            self._say_at = 2 * waited + 4
            self._launch.say(f"Agent {me} is waiting for {whom}.")

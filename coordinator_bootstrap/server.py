"""The bootstrap: waits for every agent, hands each its assignment, and is done."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq
import zmq.asyncio

from agent.errors import BadMessage, InputError, RunError, name_agents
from agent.process import handout
from agent.transport.address import Address, bind
from agent.transport.curve import Doorkeeper, Keys, proven_id
from agent.transport.packing import unpack
from agent.transport.wire import PROTOCOL_VERSION
from coordinator_bootstrap.jobs import fingerprint
from coordinator_bootstrap.plan import Plan

# A waiting agent repeats itself every second. One silent for this long has gone.
_GONE_AFTER = 4 * handout.REPEAT_SECONDS
_MOST_LINES = 1000


@dataclass
class _Joined:
    connection: bytes
    address: str
    instance: str
    heard: float


class Bootstrap:
    def __init__(
        self,
        plan: Plan,
        keys: Keys | None = None,
        share_totals: bool = True,
        say: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.run = os.urandom(8).hex()
        self._plan = plan
        self._agents = plan.config.network.agents
        self._fingerprint = handout.with_keys(fingerprint(plan.config), keys)
        self._share_totals = share_totals
        self._expects_other_hosts = False
        self._tell_user = say
        self._said: set[str] = set()
        self._joined: dict[int, _Joined] = {}
        self._unconfirmed = set(range(self._agents))
        self._due: set[int] = set()
        """Agents whose assignment has not been sent on their present connection."""
        self._addresses: dict[int, str] = {}
        self._rivals: dict[str, float] = {}
        """When each second claimant of an id first spoke, by its instance."""
        self._handed_out_at: float | None = None
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._doorkeeper = Doorkeeper(self._context) if keys else None
        self._socket = zmq.asyncio.Context.shadow(self._context).socket(zmq.ROUTER)
        self._socket.maxmsgsize, self._socket.backlog = 1 << 16, 4096
        self._socket.linger = 0
        self._failed_handshakes = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        )
        if keys and self._doorkeeper:
            self._doorkeeper.allow(dict(enumerate(keys.agents)))
            keys.serve(self._socket)

    def listen(self, address: Address) -> Address:
        bound = bind(self._socket, address)
        self._expects_other_hosts = not bound.is_loopback
        return bound

    def close(self) -> None:
        self._socket.disable_monitor()
        self._failed_handshakes.close(linger=0)
        self._socket.close(linger=500)
        self._context.term()

    @property
    def missing(self) -> list[int]:
        return [agent for agent in range(self._agents) if agent not in self._joined]

    async def serve(self) -> None:
        """Return once every agent has confirmed its assignment."""
        started, say_at = time.monotonic(), 3.0
        look_at = started
        while self._unconfirmed:
            if await self._socket.poll(250):
                connection, *frames = await self._socket.recv_multipart(copy=False)
                await self._answer(connection.bytes, frames[-1])
            if (now := time.monotonic()) < look_at:
                continue
            look_at, waited = now + 0.2, now - started
            await self._mention_strangers()
            if self._has_waited_enough(waited):
                return
            if waited >= say_at and self.missing:
                say_at = 2 * waited + 4
                self._say(f"The bootstrap is waiting for {name_agents(self.missing)}.")

    def _say(self, line: str) -> None:
        """Each line once, and not without end: a stranger must not be able to flood the log."""
        if line not in self._said and len(self._said) < _MOST_LINES:
            self._said.add(line)
            self._tell_user(line)

    async def _mention_strangers(self) -> None:
        if self._doorkeeper and self._doorkeeper.refused:
            caller = self._doorkeeper.last_refused
            self._say(f"Refused {caller}: its key is not in security.agent_keys.")
        # Read to the end: a monitor whose queue is full blocks ZeroMQ's I/O thread.
        while await self._failed_handshakes.poll(0):
            await self._failed_handshakes.recv_multipart()
            self._say(
                "A handshake failed: the caller has the wrong security.bootstrap_key, or only "
                "one side has security on."
            )

    def _has_waited_enough(self, waited: float) -> bool:
        runtime = self._plan.config.runtime
        if self._handed_out_at is None and waited > runtime.join_timeout:
            raise RunError(
                f"The bootstrap gave up after {waited:.0f} s (runtime.join_timeout): "
                f"{name_agents(self.missing)} never joined."
            )
        if self._handed_out_at is None or not (unconfirmed := self._unconfirmed):
            return False
        heard = max(self._handed_out_at, *(self._joined[agent].heard for agent in unconfirmed))
        if time.monotonic() - heard > max(runtime.peer_timeout, _GONE_AFTER):
            self._say(f"No confirmation came from {name_agents(unconfirmed)}.")
            return True
        return False

    async def _answer(self, connection: bytes, frame: zmq.Frame) -> None:
        if reply := self._consider(connection, frame):
            await self._socket.send_multipart([connection, handout.encode(*reply)])
        if self._handed_out_at is None and len(self._joined) == self._agents:
            self._handed_out_at = time.monotonic()
            self._addresses = {agent: joined.address for agent, joined in self._joined.items()}
        while self._handed_out_at is not None and self._due:
            agent = self._due.pop()
            assignment = self._plan.assignment(agent, self.run, self._addresses, self._share_totals)
            message = handout.encode(handout.ASSIGN, assignment)
            await self._socket.send_multipart([self._joined[agent].connection, message], copy=False)

    def _consider(self, connection: bytes, frame: zmq.Frame) -> tuple[Any, ...] | None:
        request = None
        with contextlib.suppress(BadMessage):
            request = unpack(frame.bytes)
        match request:
            case (int(version), *_) if version != PROTOCOL_VERSION:
                return self._refuse(f"An agent speaks protocol {version}, not {PROTOCOL_VERSION}.")
            case (_, handout.JOIN, int(agent), digest, str(address), str(instance), str(held)):
                pass
            case (_, handout.CONFIRM, int(agent), self.run) if self._handed_out_at is not None:
                if not self._doorkeeper or proven_id(frame) == agent:
                    self._unconfirmed.discard(agent)
                return None
            case _:
                return None
        if self._doorkeeper and (owner := proven_id(frame)) != agent:
            return self._refuse(f"Agent {owner}'s key cannot claim id {agent}.")
        if digest != handout.digest(self._fingerprint):
            self._say(f"Turned agent {agent} away: its config disagrees with this one.")
            return handout.DISAGREE, self._fingerprint
        if not 0 <= agent < self._agents:
            return self._refuse(f"There is no agent {agent} among {self._agents}.")
        if held and held != self.run:  # it asks whether a new run has begun
            return handout.WAIT, self.run, ()
        try:
            advertised = Address.parse(address)
        except InputError as error:
            return self._refuse(str(error))
        if advertised.is_loopback and not held and self._expects_other_hosts:
            self._say(f"Agent {agent} is at {address}, which agents on other hosts cannot call.")
        return self._register(agent, _Joined(connection, address, instance, time.monotonic()), held)

    def _register(self, agent: int, claim: _Joined, held: str) -> tuple[Any, ...] | None:
        first = self._joined.get(agent)
        if first and first.instance != claim.instance:
            since = self._rivals.setdefault(claim.instance, claim.heard)
            if first.heard > since or self._handed_out_at is not None:
                return self._refuse(
                    f"Duplicate id: agent {agent} has already joined from {first.address}."
                )
            if claim.heard - first.heard < _GONE_AFTER:
                return None  # wait to see whether the first is still there
        self._joined[agent] = claim
        if held and self._handed_out_at is not None:
            self._unconfirmed.discard(agent)
            return (handout.BYE,)
        if first is None or first.connection != claim.connection:
            self._due.add(agent)
        if len(self._joined) == self._agents:
            return None
        return handout.WAIT, self.run, tuple(self.missing[:1000])

    def _refuse(self, message: str) -> tuple[Any, ...]:
        self._say(message)
        return handout.REFUSE, message, InputError.exit_code

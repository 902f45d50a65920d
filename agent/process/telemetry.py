"""Reports to a passive observer. Nothing comes back, and nothing waits for it."""

import contextlib

import zmq

from agent.measurements.trace import sketch
from agent.outcome import Outcome
from agent.process.launch import Launch
from agent.program import Program
from agent.transport import wire
from agent.transport.address import Address, connect
from agent.transport.counters import Tally
from agent.transport.packing import pack


class Telemetry:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], launch: Launch, run: str) -> None:
        self.traffic = Tally()
        self._run = run
        self._socket: zmq.Socket[bytes] | None = None
        if observer := launch.job.runtime.observer:
            with contextlib.suppress(OSError):
                address = Address.parse(observer, "runtime.observer").resolve()
                self._socket = context.socket(zmq.PUSH)
                self._socket.immediate, self._socket.sndhwm, self._socket.linger = True, 2, 200
                connect(self._socket, address)

    def report(self, program: Program, outcome: Outcome | None = None) -> None:
        if self._socket is None or program.fit is None:
            return
        estimate = program.fit.estimate()
        message = pack(
            {
                "run": self._run,
                "id": program.place.id,
                "iteration": program.fit.course.iteration,
                "estimate": None if estimate is None else sketch(estimate),
                "status": outcome.status if outcome else "running",
            }
        )
        with contextlib.suppress(zmq.Again):
            self._socket.send(message, zmq.NOBLOCK)
            self.traffic.count(len(message), 0, wire.zmtp_overhead(len(message), False))

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

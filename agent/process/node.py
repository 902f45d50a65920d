"""An assigned agent, wired up: its sockets, delivery, supervision, program and driver."""

import dataclasses
import time

import numpy as np

from agent.errors import BadMessage, DecagentError
from agent.job import Assignment
from agent.measurements.record import Extras
from agent.measurements.totals import share_totals
from agent.outcome import Outcome
from agent.plugins import describe
from agent.process.driver import Aborted, Driver
from agent.process.launch import Launch
from agent.process.telemetry import Telemetry
from agent.program import Host, Program
from agent.recovery.shelf import Shelf
from agent.shard import Shard
from agent.transport import wire
from agent.transport.counters import Tally
from agent.transport.delay import DelayedInbox
from agent.transport.delivery import Delivery
from agent.transport.sockets import Sockets
from agent.transport.status import Abort
from agent.transport.supervision import Supervisor


class Node:
    def __init__(
        self, launch: Launch, assignment: Assignment, shard: Shard, sockets: Sockets, shelf: Shelf
    ) -> None:
        job, place = launch.job, assignment.place
        self.assignment = assignment
        self.sockets = sockets
        self._launch = launch
        sockets.introduce(assignment.addresses)
        sockets.expects_large = 8 * shard.features.shape[1] >= wire.LARGE_BYTES
        sockets.on_connect = self._on_connect
        self.delivery = Delivery(place.id, place.neighbours, wire.run_tag(assignment.run), sockets)
        self.supervisor = Supervisor(
            self.delivery,
            sockets,
            time.monotonic,
            job.runtime.peer_timeout,
            job.runtime.probe_seconds,
        )
        host = Host(self.delivery, self.supervisor, time.monotonic, shelf, on_check=launch.on_check)
        self.program = Program(job, place, shard, host)
        receive = sockets.receive
        if job.emulation.is_on:
            delayed = DelayedInbox(sockets, job.emulation, job.seed, place.id, place.neighbours)
            receive = delayed.receive
        longest_wait = job.stop.max_seconds + 2 * job.runtime.peer_timeout
        self.driver = Driver(
            sockets, receive, self.delivery, self.supervisor, launch.say, longest_wait
        )
        self.telemetry = Telemetry(sockets.context, launch, assignment.run)
        self.driver.on_tick = lambda now: self.telemetry.report(self.program)
        self.extras = Extras(Tally(), self.telemetry.traffic)

    def _on_connect(self, peer: int, handshake_bytes: int, again: bool) -> None:
        self.delivery.peers[peer].counters.control.zmq_bytes += handshake_bytes
        if again:
            self.supervisor.on_reconnect(peer)

    def solve(self) -> Outcome:
        """Run to the end, whatever that is. Only KeyboardInterrupt escapes."""
        program, me = self.program, self._launch.id
        try:
            with np.errstate(all="ignore"):  # divergence is reported, once, by the checks
                outcome = self.driver.drive(program.run(), program.stopwatch)
                if self.assignment.share_totals and program.totals is None:
                    exchange = share_totals(program, self.extras, self.sockets.encrypted)
                    program.totals = self.driver.drive(exchange, program.stopwatch)
            program.checkpoint()
            return outcome
        except Aborted as aborted:
            return self.fail(aborted.notice)
        except BadMessage as error:
            return self.fail(Abort(f"Agent {me} cannot go on: {error}.", 1, ()))
        except DecagentError as error:
            return self.fail(Abort(str(error), error.exit_code, ()))
        except (Exception, SystemExit) as error:
            return self.fail(Abort(f"Agent {me} failed with {describe(error)}.", 1, ()))

    def fail(self, notice: Abort) -> Outcome:
        with self.delivery.lock:
            self.supervisor.abort(notice)
        outcome = self.program.cut_short("failed", notice.message, notice.exit_code)
        return dataclasses.replace(outcome, missing=notice.missing)

    def see_neighbours_out(self) -> None:
        """Stay until each neighbour has its result: one may yet crash, and need our messages."""
        with self.delivery.lock:
            self.supervisor.finish()
        timeout = self._launch.job.runtime.peer_timeout
        self.driver.serve(lambda: not self.supervisor.unfinished(), timeout)

    def flush(self, seconds: float) -> None:
        """Give the last messages time to find their connections."""
        self.driver.serve(lambda: not self.sockets.holds_frames, seconds, step=0.05)

"""An agent process from start to exit."""

import contextlib
import os
import signal
import time
from typing import Any, NamedTuple

from agent.errors import RunError
from agent.files import write_json
from agent.measurements.record import Json, Summary, build_record, outcome_json
from agent.measurements.result import assemble, latency_of
from agent.outcome import Outcome
from agent.process.admission import admit
from agent.process.launch import Launch
from agent.process.node import Node
from agent.recovery.shelf import FolderShelf, claim_folder
from agent.transport.counters import Durations

INTERRUPTED = "Interrupted. Start it again with --resume to carry on."


class Ended(NamedTuple):
    outcome: Outcome
    result: Json | None
    """None when a launcher writes it."""


def run_agent(launch: Launch) -> Ended:
    """Raises DecagentError or KeyboardInterrupt only before the agent is part of a run."""
    started = time.monotonic()
    interrupt_once()
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.close, claim_folder(launch.folder, f"Agent {launch.id}"))
        shelf = FolderShelf(launch.folder / "state")
        node = admit(launch, shelf, cleanup)
        try:
            (launch.folder / "record.json").unlink(missing_ok=True)
            outcome = node.solve()
            if outcome.check is not None:
                _write(launch, node, outcome, started, with_record=False)
                node.see_neighbours_out()
            node.flush(2.0)
        except KeyboardInterrupt:
            fit = node.program.fit
            done = fit is not None and fit.course.ending is not None
            outcome = (
                fit.outcome()
                if fit and done and node.supervisor.done
                else node.program.cut_short("interrupted", INTERRUPTED, 130)
            )
        ignore_interrupts()
        node.telemetry.report(node.program, outcome)
        try:
            result = _write(launch, node, outcome, started, with_record=True)
        except RunError:
            if outcome.status != "failed":
                raise
            result = None  # most likely the same full disk, which the outcome already names
        _put_state_away(shelf, outcome)
        return Ended(outcome, result)


def interrupt_once() -> None:
    """SIGTERM acts as Ctrl-C, also as PID 1. Later signals must not cut the clean-up short."""

    def interrupt(*_: Any) -> None:
        ignore_interrupts()
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def ignore_interrupts() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)


def _write(
    launch: Launch, node: Node, outcome: Outcome, started: float, with_record: bool
) -> Json | None:
    run, shares = node.assignment.run, node.assignment.share_totals
    if not (with_record or shares):
        return None
    record = build_record(node.program, node.extras, outcome, run)
    if with_record:
        write_json(launch.folder / "record.json", record, indent=None)
    if not shares:
        return None
    agents, latency = [record["agent"]], latency_of(record["links"])
    if totals := node.program.totals:
        agents = [Summary(*row).as_json() for row in totals[0]]
        latency = Durations(*totals[1:])
    about = {
        "run": run,
        "simulated": False,
        "emulated": launch.job.emulation.is_on,
        "encrypted": node.sockets.encrypted,
        "total_seconds": time.monotonic() - started,
    }
    result = assemble(outcome_json(outcome), agents, record["links"], latency, about)
    write_json(launch.out / "result.json", result)
    return result


def _put_state_away(shelf: FolderShelf, outcome: Outcome) -> None:
    if outcome.check is not None or outcome.exit_code == 2:
        shelf.clear()
        return
    with contextlib.suppress(RunError):
        shelf.put("stopped", True)
    shelf.flush()

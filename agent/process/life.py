"""An agent process from start to exit."""

import contextlib
import json
import os
import signal
import time
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import RunError
from agent.files import remove_drafts, write_json
from agent.measurements.record import Json, Summary, build_record, outcome_json
from agent.measurements.result import assemble, latency_of
from agent.outcome import Outcome
from agent.process.admission import admit
from agent.process.launch import Launch
from agent.process.node import Node
from agent.recovery.membership import row_with_own_ids, with_own_ids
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
        for folder in (launch.folder, shelf.folder):
            remove_drafts(folder)
        node = admit(launch, shelf, cleanup)
        outcome: Outcome | None = None
        try:
            with contextlib.suppress(OSError):
                (launch.folder / "record.json").unlink()
            outcome = node.solve()
            if outcome.check is not None:
                with contextlib.suppress(RunError):  # it is written again, and reported then
                    _write(launch, node, outcome, started, with_record=False)
                node.see_neighbours_out()
            node.flush(2.0)
            ignore_interrupts()
        except KeyboardInterrupt:
            # While a neighbour lacks its result, it will need this agent when the run is resumed.
            if outcome is None or (outcome.check is not None and not node.is_dismissed):
                outcome = node.cut_short("interrupted", INTERRUPTED, 130)
        node.telemetry.report(node.program, outcome)
        try:
            result = _write(launch, node, outcome, started, with_record=True)
        except RunError:
            if outcome.status != "failed":
                _keep_state(shelf)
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
    record = with_own_ids(build_record(node.program, node.extras, outcome, run), node.program)
    if with_record:
        write_json(launch.folder / "record.json", record, indent=None)
    if not shares:
        return None
    agents, latency = [record["agent"]], latency_of(record["links"])
    if totals := node.program.totals:
        agents = [row_with_own_ids(Summary(*row).as_json(), node.program) for row in totals[0]]
        latency = Durations(*totals[1:])
    about = {
        "run": run,
        "simulated": False,
        "emulated": launch.job.emulation.is_on,
        "encrypted": node.sockets.encrypted,
        "total_seconds": time.monotonic() - started,
    }
    result = assemble(outcome_json(outcome), agents, record["links"], latency, about)
    if not _holds_better(launch.out / "result.json", run, outcome):
        write_json(launch.out / "result.json", result)
    return result


def _holds_better(path: Path, run: str, outcome: Outcome) -> bool:
    """Agents may share a folder, and one that was cut off must not spoil the others' result."""
    if outcome.check is not None and not outcome.missing:
        return False
    try:
        there = json.loads(path.read_bytes())
        is_solved = there["run"] == run and there["status"] not in ("failed", "interrupted")
        has_more = outcome.check is None or len(there["missing_agents"]) < len(outcome.missing)
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return bool(is_solved and has_more)


def _put_state_away(shelf: FolderShelf, outcome: Outcome) -> None:
    if outcome.check is not None or outcome.exit_code == 2:
        shelf.clear()
    else:
        _keep_state(shelf)


def _keep_state(shelf: FolderShelf) -> None:
    with contextlib.suppress(RunError):
        shelf.put("stopped", True)
    shelf.flush()

"""Runs each entry on the same network and data, into a folder of its own."""

import asyncio
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from agent.errors import DecagentError, InputError
from agent.measurements.record import Json
from coordinator_bootstrap.plan import Plan
from decagent.comparison.costs import Measure, costs_of, error_of
from decagent.comparison.entries import Entry
from decagent.comparison.tuning import Effort, Trial, tune, with_settings
from decagent.launcher.local import Listener, run_locally
from decagent.progress import Progress
from decagent.run_folder import Run, clear_earlier_run
from decagent.simulator.simulation import simulate
from decagent.traces import trace_of


@dataclass(frozen=True)
class Rules:
    simulated: bool
    by: Measure
    tuning: Effort | None


@dataclass(frozen=True)
class Row:
    method: str
    status: str
    """A result's, or "refused" for a method that cannot apply."""
    message: str
    exit_code: int
    folder: str | None = None
    settings: Json = field(default_factory=dict)
    error: float | None = None
    costs: dict[str, float] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    trace: Json = field(default_factory=dict)


def run_entries(plan: Plan, entries: list[Entry], rules: Rules, out: Path) -> Iterator[Row]:
    """One row an entry. An interrupted one is the last."""
    for number, entry in enumerate(entries, 1):
        with Progress(entry.config.stop) as progress:
            progress.say(f"[{number}/{len(entries)}] {entry.label}")
            try:
                row = _run_entry(plan, entry, rules, out / entry.folder, progress)
            except DecagentError as error:
                status = "refused" if isinstance(error, InputError) else "failed"
                row = Row(entry.label, status, str(error), error.exit_code)
            except KeyboardInterrupt:
                row = Row(entry.label, "interrupted", "Interrupted.", 130)
        yield row
        if row.status == "interrupted":
            return


def _run_entry(plan: Plan, entry: Entry, rules: Rules, folder: Path, progress: Progress) -> Row:
    try:
        plan = plan.with_config(entry.config)
    except InputError:
        clear_earlier_run(folder)  # or it would pass for this comparison's
        raise
    stop, choice = entry.config.stop, plan.job.choice
    if choice and not choice.method.exact and stop.tolerance:
        progress.say(
            f"      It stalls or slows near the optimum, and may use all {stop.max_seconds:g} s. "
            f'To limit that: "{choice.name}(stop.max_seconds=10)".'
        )
    trials: list[Trial] = []
    if rules.tuning:
        tuning = tune(plan, rules.by, rules.tuning)
        plan, trials = with_settings(plan, tuning.settings), tuning.trials
        found = ", ".join(f"{name} = {value:g}" for name, value in tuning.settings.items())
        count = f"{len(trials)} trial{'s' * (len(trials) > 1)}"
        progress.say(f"      Tuned in {count}: {found or 'the settings stay as they were'}.")
    if rules.simulated:
        run = simulate(plan, folder, progress.show)
    else:
        listener = Listener(progress.say, progress.show)
        run = asyncio.run(run_locally(plan.config, folder, listener, plan=plan))
    return dataclasses.replace(_row_of(entry, run), trials=trials)


def _row_of(entry: Entry, run: Run) -> Row:
    result = run.result
    ran_to_an_end = result["status"] not in ("failed", "interrupted")
    return Row(
        entry.label,
        result["status"],
        result["message"],
        result["exit_code"],
        entry.folder,
        result["settings"],
        error_of(result),
        costs_of(result, entry.config.costs),
        trace=trace_of(run.records) if ran_to_an_end else {},
    )

"""A run's folder: result.json, its tables, what repeats the run, and each agent's record."""

import contextlib
import fcntl
import json
import os
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from agent.errors import InputError
from agent.files import cannot_write, make_folder, write_json
from agent.measurements.record import Json
from agent.process.launch import agent_folder
from coordinator_bootstrap.config import Config
from decagent.results.provenance import write_provenance
from decagent.results.tables import write_table

_TABLES = ("trace", "checks", "links", "inference", "curves")
_TABULATED = ".tabulated"
_RUNS = Path("runs")


@dataclass(frozen=True)
class Run:
    """The content of result.json, and the agents' records behind it."""

    result: Json
    records: list[Json]


def new_run_folder(config: Config) -> Path:
    """A name that no other run has, even one started in the same second. It is not made yet."""
    method = config.algorithm.name.rpartition(":")[2]
    return _RUNS / f"{time.strftime('%Y%m%d-%H%M%S')}-{method}-{time.time_ns() // 1000 % 4096:03x}"


def latest_resumable() -> Path:
    """The folder of the last run under runs/ that has saved state."""
    states = sorted(
        _RUNS.glob("*/agents/0/state/assignment"), key=lambda path: path.stat().st_mtime
    )
    if not states:
        raise InputError(f"There is no interrupted run under {_RUNS}/. Name its folder with --out.")
    return states[-1].parents[3]


def clear_earlier_run(folder: Path) -> None:
    """Remove what a run writes, and nothing else that the user keeps there."""
    for name in ("result.json", *(f"{table}.csv" for table in _TABLES)):
        (folder / name).unlink(missing_ok=True)
    for agent in (folder / "agents").glob("[0-9]*"):
        shutil.rmtree(agent / "state", ignore_errors=True)
        for name in ("record.json", "pid"):
            (agent / name).unlink(missing_ok=True)
        if agent.is_dir() and not any(agent.iterdir()):
            agent.rmdir()


def read_records(folder: Path) -> list[Json]:
    """The agents' records in the run's `folder`, in order of id."""
    records = []
    for path in folder.glob("agents/*/record.json"):
        with contextlib.suppress(FileNotFoundError):  # its agent has just been started again
            records.append(json.loads(path.read_bytes()))
    return sorted(records, key=lambda record: record["agent"]["id"])


def write_records(folder: Path, records: list[Json]) -> None:
    """Write each of `records` to its agent's place in `folder`."""
    for record in records:
        own = agent_folder(folder, record["agent"]["id"])
        try:
            make_folder(own)
        except OSError as error:
            raise cannot_write(own, error) from None
        write_json(own / "record.json", record, indent=None)


def save_run(folder: Path, config: Config, run: Run) -> None:
    """Write the result, tables and provenance of the `run` of `config` to `folder`."""
    write_provenance(folder, config)
    _write_tables(folder, run)
    # Last, since it marks the folder as complete. Until then --resume makes it from the records.
    write_json(folder / "result.json", run.result)


def record_provenance(folder: Path, config: Config) -> None:
    """Complete the folder of an agent that ran by itself, once its result and record are there.

    Agents that share a folder take turns, and the last to end sees every record.
    """
    write_provenance(folder, config)
    with contextlib.ExitStack() as cleanup:
        turn = os.open(folder / "agents", os.O_RDONLY)
        cleanup.callback(os.close, turn)
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(turn, fcntl.LOCK_EX)
        result = json.loads((folder / "result.json").read_bytes())
        present = len(list(folder.glob("agents/*/record.json")))
        if not _tables_cover(folder, result["run"], present):
            records = [record for record in read_records(folder) if record["run"] == result["run"]]
            _write_tables(folder, Run(result, records))
            write_json(folder / "agents" / _TABULATED, [result["run"], len(records)])


def _tables_cover(folder: Path, run: str, agents: int) -> bool:
    """Spares fifty agents that end together from each reading fifty records."""
    note = folder / "agents" / _TABULATED
    return note.exists() and json.loads(note.read_bytes()) == [run, agents]


def _write_tables(folder: Path, run: Run) -> None:
    for table in _TABLES:
        write_table(folder, table, {folder.resolve().name: (run.result, run.records)})

"""A run's folder: result.json, what is needed to repeat the run, and each agent's record."""

import json
import platform
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zmq

import decagent
from agent.errors import InputError
from agent.files import write_json
from agent.measurements.record import Json
from agent.process.launch import agent_folder
from coordinator_bootstrap.config import Config

PROVENANCE_FORMAT = 1
_RUNS = Path("runs")


@dataclass(frozen=True)
class Run:
    result: Json
    records: list[Json]


def new_run_folder(config: Config) -> Path:
    """A name that no other run has, even one started in the same second. It is not made yet."""
    method = config.algorithm.name.rpartition(":")[2]
    return _RUNS / f"{time.strftime('%Y%m%d-%H%M%S')}-{method}-{time.time_ns() // 1000 % 4096:03x}"


def latest_resumable() -> Path:
    states = sorted(
        _RUNS.glob("*/agents/0/state/assignment"), key=lambda path: path.stat().st_mtime
    )
    if not states:
        raise InputError(f"There is no interrupted run under {_RUNS}/. Name its folder with --out.")
    return states[-1].parents[3]


def clear_earlier_run(folder: Path) -> None:
    """Remove what a run writes, and nothing else that the user keeps there."""
    (folder / "result.json").unlink(missing_ok=True)
    for agent in (folder / "agents").glob("[0-9]*"):
        shutil.rmtree(agent / "state", ignore_errors=True)
        for name in ("record.json", "pid"):
            (agent / name).unlink(missing_ok=True)
        if agent.is_dir() and not any(agent.iterdir()):
            agent.rmdir()


def read_records(folder: Path) -> list[Json]:
    records = [json.loads(path.read_bytes()) for path in folder.glob("agents/*/record.json")]
    return sorted(records, key=lambda record: record["agent"]["id"])


def write_records(folder: Path, records: list[Json]) -> None:
    for record in records:
        own = agent_folder(folder, record["agent"]["id"])
        own.mkdir(parents=True, exist_ok=True)
        write_json(own / "record.json", record, indent=None)


def save_run(folder: Path, config: Config, run: Run) -> None:
    record_provenance(folder, config)
    write_json(folder / "result.json", run.result)


def record_provenance(folder: Path, config: Config) -> None:
    versions = {
        "decagent": decagent.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "pyzmq": zmq.__version__,
        "libzmq": zmq.zmq_version(),
    }
    provenance = {
        "format": PROVENANCE_FORMAT,
        "seed": config.seed,
        "config": config.document,
        "config_folder": str(config.base),
        "versions": versions,
    }
    write_json(folder / "provenance.json", provenance)

"""python -m benchmarks.growth: time and memory at ten times the rows, columns and agents.

Each agent reads its own CSV file, and `auto` fits a logistic regression. It needs 2 GB of disk.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.answer.cases import classification
from benchmarks.markdown import echo_table
from decagent.results.units import bytes_text, seconds_text
from tests.support import DECAGENT, read_result, write_config

# A small process starts the run, or its peak would include what this one held when it forked.
_WITH_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)
_SIZES = (
    (100_000, 10, 4),
    (1_000_000, 10, 4),
    (100_000, 100, 4),
    (100_000, 10, 40),
    (10_000_000, 10, 4),
)


def _measure(rows: int, columns: int, agents: int) -> tuple[float, float, int]:
    """The seconds of the command and of its solve, and the peak memory of any one process."""
    with tempfile.TemporaryDirectory() as folder:
        for agent in range(agents):
            features, labels = classification(rows // agents, columns, seed=1 + agent)
            named = {f"x{at}": own for at, own in enumerate(np.float32(features.T.round(4)))}
            csv.write_csv(pa.table(named | {"y": labels}), f"{folder}/site{agent}.csv")
        keys = {"network.agents": agents, "algorithm.name": "auto", "algorithm.goal": "time"}
        write_config(
            folder, keys | {"problem.objective": "logistic", "problem.data": "site{id}.csv"}
        )
        return _run(Path(folder))


def _run(folder: Path) -> tuple[float, float, int]:
    command = [sys.executable, "-c", _WITH_PEAK, *DECAGENT, "run", "net.toml", "--out", "out"]
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - began
    return (
        seconds,
        read_result(folder / "out")["seconds"]["solve"],
        1024 * int(done.stderr.split()[-1]),
    )


def _rows() -> Iterator[list[str]]:
    for size in _SIZES:
        whole, solve, peak = _measure(*size)
        yield [
            *(f"{n:,}" for n in size),
            seconds_text(whole),
            seconds_text(solve),
            bytes_text(peak),
        ]


if __name__ == "__main__":
    echo_table(("Rows", "Columns", "Agents", "Command", "Of it, solving", "Peak memory"), _rows())

"""python -m benchmarks.flower [--python FLOWERS_PYTHON]

Each run has a network namespace with loopback only, whose interface counts the bytes.
It needs root.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.answer.cases import classification
from benchmarks.markdown import echo_table
from decagent.results.units import bytes_text, seconds_text
from decagent.threads import SINGLE_THREADED
from tests.support import DECAGENT, ENVIRONMENT, read_result, solution_of, write_config
from tests.support.namespaces import private_network

SITES, ROWS, COLUMNS, ACCURACY = 4, 5000, 20, 1e-6
_OFFLINE = {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}
_PEER = Path(__file__).with_name("peer.py")


def _iterates(rows: Any, step: float) -> Iterator[Any]:
    """Those of Flower's strategies: gradient descent, or Newton's method if `step` is 0."""
    features, x = np.column_stack([rows[:, :-1], np.ones(len(rows))]), np.zeros(COLUMNS + 1)
    for _ in range(100):
        chance = 1 / (1 + np.exp(-features @ x))
        gradient = features.T @ (chance - rows[:, -1])
        hessian = (features.T * chance * (1 - chance)) @ features
        x = x - (step * gradient / len(rows) if step else np.linalg.solve(hessian, gradient))
        yield x


def _measure(commands: list[list[Any]], folder: Path) -> tuple[float, int, str]:
    """The seconds until all `commands` have ended, their bytes, and what the first printed."""
    with private_network() as network:
        host, environment = network.add_namespace(), ENVIRONMENT | SINGLE_THREADED | _OFFLINE
        began = time.perf_counter()
        started = [host.spawn(*command, cwd=folder, env=environment) for command in commands]
        outputs = [process.communicate(timeout=300) for process in started]
        seconds = time.perf_counter() - began
        if started[0].returncode:
            raise click.ClickException(outputs[0][1][-2000:])
        return seconds, int(host.run("cat", "/sys/class/net/lo/statistics/tx_bytes")), outputs[0][0]


def _rows(folder: Path, python: str) -> Iterator[list[str]]:
    rows = np.column_stack(classification(SITES * ROWS, COLUMNS)).round(6)
    header = ",".join([*(f"x{at}" for at in range(COLUMNS)), "y"])
    for site, own in enumerate(np.split(rows, SITES)):
        np.savetxt(folder / f"site{site}.csv", own, "%g", ",", header=header, comments="")
    rows = np.vstack(
        [np.loadtxt(folder / f"site{n}.csv", delimiter=",", skiprows=1) for n in range(SITES)]
    )
    *_, optimum = _iterates(rows, 0)

    def distance(x: Any) -> float:
        return float(np.linalg.norm(x - optimum) / np.linalg.norm(optimum))

    def rounds_of(step: float) -> int:
        return next(
            (k for k, x in enumerate(_iterates(rows, step), 1) if distance(x) < ACCURACY), 999
        )

    def row(name: str, commands: list[list[Any]], solution: Any) -> list[str]:
        seconds, sent, printed = sorted(_measure(commands, folder) for _ in range(3))[1]
        return [name, seconds_text(seconds), bytes_text(sent), f"{distance(solution(printed)):.0e}"]

    keys = {"problem.objective": "logistic", "problem.data": "site{id}.csv"}
    write_config(folder, keys | {"algorithm.name": "auto", "stop.tolerance": ACCURACY})
    ours = [[*DECAGENT, "run", "net.toml", "--out", "out"]]
    yield row("decagent, `auto`", ours, lambda _: solution_of(read_result(folder / "out")))
    clients = [[python, _PEER, "client", site] for site in range(SITES)]
    best_step = min(np.arange(3, 8, 0.5).tolist(), key=rounds_of)
    for name, step in (("FedAvg", best_step), ("a Newton strategy", 0)):
        server = [python, _PEER, "server", rounds_of(step), step]
        yield row(f"Flower, {name}, {rounds_of(step)} rounds", [server, *clients], json.loads)


@click.command(help=__doc__)
@click.option("--python", default=sys.executable, help="One that has Flower installed.")
def main(python: str) -> None:
    finding = "import importlib.util as u, sys; sys.exit(not u.find_spec('flwr'))"
    if os.geteuid() or subprocess.call([python, "-c", finding]):
        click.echo("Skipped: this needs root, and Flower: pip install flwr.")
        return
    with tempfile.TemporaryDirectory() as folder:
        echo_table(("System", "Time", "Bytes", "Distance"), _rows(Path(folder), python))


if __name__ == "__main__":
    main()

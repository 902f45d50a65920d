"""python -m benchmarks.training [PART]…

Each of four agents has a network namespace, whose interface counts its bytes. It needs root,
PyTorch, decent-dp and Debian's dataset-fashion-mnist.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.markdown import echo_table
from decagent.results.units import bytes_text, seconds_text
from decagent.threads import SINGLE_THREADED
from tests.support import ENVIRONMENT
from tests.support.namespaces import INTERFACE, private_network

AGENTS, STEPS = 4, 1000
_EIGHT_BITS = {"compression.method": "quantize", "compression.bits": 8}
_NO_CHECKPOINTS = {"algorithm.checkpoints": False}
_METHODS = ("all-reduce", "local-sgd", "diloco", "d-psgd", "sgp", "choco-sgd", "walk-sgd")


def measure(system: str, keys: Any = None, limit: str = "", **more: Any) -> dict[str, float]:
    """The worker's figures, and the bytes that left the interfaces. `limit` is as tc takes it."""
    with private_network(AGENTS) as network, tempfile.TemporaryDirectory() as folder:
        hosts, first = network.hosts, network.hosts[0].address
        job = {"steps": STEPS, "seed": 0, "skew": None, "is_large": False, "rate": 2e-3} | more
        job |= {"system": system, "meet": f"tcp://{first}:29500"}
        keys = {"network.agents": AGENTS, "algorithm.name": system, "security.mode": "off"} | (
            {"runtime.bootstrap": f"{first}:5550", **(keys or {})}
        )
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        Path(folder, "net.toml").write_text("".join(lines))
        for host in hosts if limit else ():
            shaping = f"root tbf rate {limit} burst 128kb latency 100ms"
            host.run("tc", "qdisc", "add", "dev", INTERFACE, *shaping.split())
        if system in _METHODS:
            hosts[0].start("bootstrap", cwd=folder)
        environment = ENVIRONMENT | SINGLE_THREADED | {"GLOO_SOCKET_IFNAME": INTERFACE}
        worker = [sys.executable, "-m", "benchmarks.training.worker", json.dumps(job)]
        started = [h.spawn(*worker, n, cwd=folder, env=environment) for n, h in enumerate(hosts)]
        outputs = [process.communicate(timeout=1200) for process in started]
        if any(process.returncode for process in started):
            raise click.ClickException(f"{system} failed: {outputs[0][1][-2000:]}")
        counter = f"/sys/class/net/{INTERFACE}/statistics/tx_bytes"
        sent = sum(int(host.run("cat", counter)) for host in hosts)
        return json.loads(outputs[0][0].splitlines()[-1]) | {"bytes": sent}


def _row(name: str, runs: list[dict[str, float]]) -> list[str]:
    accuracies = ", ".join(f"{run['accuracy']:.1%}" for run in runs)
    sent, seconds = (np.median([run[key] for run in runs]) for key in ("bytes", "seconds"))
    return [name, accuracies, bytes_text(sent), seconds_text(seconds)]


def _accuracy() -> Iterator[list[str]]:
    for system, keys in (("ddp", None), ("diloco", _EIGHT_BITS)):
        yield _row(system, [measure(system, keys, seed=seed) for seed in range(3)])


def _skew() -> Iterator[list[str]]:
    for system in _METHODS:
        yield _row(system, [measure(system, skew=0.1, steps=STEPS // 2)])


def _narrow() -> Iterator[list[str]]:
    for system, keys in (("ddp", None), ("diloco", _EIGHT_BITS)):
        yield _row(system, [measure(system, keys, "100mbit")])


def _steps() -> Iterator[list[str]]:
    def step(system: str, keys: Any = None) -> float:
        return measure(system, keys, is_large=True, steps=40, rate=1e-4)["step"]

    for ours, rival in (("all-reduce", "ddp"), ("d-psgd", "decent-dp")):
        runs = [(step(rival), step(ours), step(ours, _NO_CHECKPOINTS)) for _ in range(3)]
        theirs, *own = np.array(runs).T
        for seconds, note in zip(own, ("", ", no checkpoints"), strict=True):
            low, middle, high = sorted(seconds / theirs)
            times = seconds_text(np.median(seconds)), f"{rival}, {seconds_text(np.median(theirs))}"
            yield [ours + note, *times, f"{middle:.2f} ({low:.2f} to {high:.2f})"]


_OUTCOME = ("Method", "Accuracy", "Bytes", "Time")
PARTS = {
    "accuracy": (_OUTCOME, _accuracy),
    "skew": (_OUTCOME, _skew),
    "narrow": (_OUTCOME, _narrow),
    "steps": (("Method", "A step", "Rival", "Ratio"), _steps),
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    if os.geteuid() or not (find_spec("torch") and find_spec("decent_dp")):
        click.echo("Skipped: this needs root, PyTorch and decent-dp.")
        return
    for part in parts or PARTS:
        headings, rows = PARTS[part]
        click.echo(f"\n{part}\n")
        echo_table(headings, rows())


if __name__ == "__main__":
    main()

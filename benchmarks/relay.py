"""python -m benchmarks.relay: what the relay costs on loopback, against the same run without it."""

import contextlib
import json
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.markdown import echo_table

_AGENTS = 4
_REPEATS = 3
_CASES = [("w-admm", 10, 2000), ("extra", 10, 1000), ("extra", 20_000, 100)]
_CONFIG = """\
network = {{ agents = {agents}, topology = "ring" }}
algorithm.name = "{method}"
stop = {{ tolerance = 0, max_iterations = {iterations} }}

[problem]
objective = "least-squares"
data = "synthetic:regression"
l2 = 1.0
synthetic = {{ dimension = {dimension}, rows = 20 }}
"""


@contextlib.contextmanager
def _started(folder: Path, *arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "decagent", *map(str, arguments)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def _run(config: str, is_relayed: bool) -> dict[str, Any]:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "net.toml").write_text(config)

        def start(*arguments: object) -> "subprocess.Popen[bytes]":
            return stack.enter_context(_started(folder, *arguments))

        relay = ["--relay", _free_address()] * is_relayed
        start("init", "--hosts", "--bootstrap", _free_address(), *relay).wait(60)
        start("bootstrap")
        if is_relayed:
            start("relay")
        flags = ["--outbound-only"] * is_relayed
        for agent in [start("--id", agent, *flags) for agent in range(_AGENTS)]:
            agent.wait(300)
        result: dict[str, Any] = json.loads((folder / "runs/net/result.json").read_text())
        if result["status"] == "failed":
            sys.exit(result["message"])
        return result


def _rows() -> Iterator[list[str]]:
    for method, dimension, iterations in _CASES:
        config = _CONFIG.format(
            agents=_AGENTS, method=method, dimension=dimension, iterations=iterations
        )
        pairs = [(_run(config, False), _run(config, True)) for _ in range(_REPEATS)]
        direct, relayed = (
            min(result["seconds"]["per_iteration"] for result in results)
            for results in zip(*pairs, strict=True)
        )
        tally = pairs[0][1]["relay"]
        times = [f"{1e3 * direct:.2f} ms", f"{1e3 * relayed:.2f} ms", f"{relayed / direct:.1f}"]
        growth = tally["wire_bytes"] / tally["carried_bytes"]
        yield [f"`{method}`", f"{dimension:,}", *times, f"{growth:.2f}"]


if __name__ == "__main__":
    echo_table(("Method", "Columns", "Direct", "Relayed", "Ratio", "Bytes"), _rows())

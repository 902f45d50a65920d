"""python -m benchmarks.stragglers: asynchronous methods against their kin that go in rounds."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from benchmarks.markdown import echo_table
from benchmarks.reference_runs import Keys, method, simulated

_PROBLEM: Keys = {
    "network.agents": 20,
    "problem.objective": "least-squares",
    "problem.data": "synthetic:regression",
    "emulation.step_seconds": 0.005,
}
_SLOW: Keys = {"emulation.slow_agents": [3], "emulation.slowdown": 10}
_PAIRS = (("d-admm", "async-admm"), ("diging", "async-push-pull"))


def _on_processes(keys: Keys) -> Keys:
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        Path(folder, "net.toml").write_text("".join(lines))
        command = [sys.executable, "-m", "decagent", "run", "net.toml", "--out", "out"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        result: Keys = json.loads(Path(folder, "out", "result.json").read_text())
        return result


def _measure(keys: Keys, simulate: bool, repeats: int) -> tuple[float, float]:
    """The median seconds and bytes."""
    results = [simulated(keys, Path())] if simulate else map(_on_processes, [keys] * repeats)
    figures = []
    for result in results:
        assert result["status"] == "converged", result["message"]
        figures.append((result["seconds"]["solve"], result["traffic"]["algorithm"]["wire_bytes"]))
    seconds, sent = map(statistics.median, zip(*figures, strict=True))
    return seconds, sent


@click.command(help=__doc__)
@click.option("--simulate", is_flag=True, help="Use the simulator's clock, and no processes.")
@click.option("--repeats", default=3, help="Runs on processes, of which the median counts.")
@click.option("--admm-only", is_flag=True, help="Leave out gradient tracking, which takes long.")
def main(simulate: bool, repeats: int, admm_only: bool) -> None:
    def row(pair: tuple[str, str], topology: str, is_slow: bool) -> list[str]:
        keys = _PROBLEM | {"network.topology": topology} | (_SLOW if is_slow else {})
        rounds, free = (_measure(keys | method(name), simulate, repeats) for name in pair)
        case = [" and ".join(pair), topology, "yes" if is_slow else "no"]
        ratios = [f"{rounds[0] / free[0]:.2f}", f"{free[1] / rounds[1]:.1f}"]
        return [*case, f"{rounds[0]:.3g}", f"{free[0]:.3g}", *ratios]

    headings = ["Methods", "Graph", "One slow agent", "In rounds (s)", "Asynchronous (s)"]
    rows = (
        row(pair, topology, is_slow)
        for pair in _PAIRS[: 1 if admm_only else None]
        for topology in ("ring", "regular")
        for is_slow in (True, False)
    )
    echo_table([*headings, "Times quicker", "Times the bytes"], rows)


if __name__ == "__main__":
    main()

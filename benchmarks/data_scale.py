"""Do time and memory grow no faster than the data? Run: python -m benchmarks.data_scale

Fits a dense and a sparse table over ten agent processes, each at full size and at a tenth of it.
A tiny fit gives the cost of starting Python and the agents, which is shown and not subtracted,
except where an agent's memory is set against its shard.
"""

import asyncio
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from decagent.results.units import bytes_text
from decagent.threads import SINGLE_THREADED

AGENTS = 10
ENTRIES_A_ROW = 50
FULL_ROWS = {"dense": 1_000_000, "sparse": 100_000}
TINY_ROWS = 1_000


class Usage(NamedTuple):
    iterations: int
    cpu_seconds: float
    """Of the launcher, which also draws the data, and of all the agents."""
    launcher_bytes: int
    agent_bytes: int
    """The highest peak of any agent."""
    agent_rows: int
    shard_bytes: int


def keys_of(kind: str, rows: int) -> dict[str, Any]:
    keys = {
        "network.agents": AGENTS,
        "problem.objective": "least-squares",
        "problem.data": "synthetic:regression",
        "problem.synthetic.rows": rows // AGENTS,
        "problem.synthetic.dimension": ENTRIES_A_ROW,
        "problem.l2": 50.0,
        "algorithm.name": "extra",
        "stop.tolerance": 1e-6,
        "stop.max_seconds": 3600,
        "runtime.peer_timeout": 600,
    }
    if kind == "sparse":
        keys["problem.data"] = "synthetic:sparse"
        keys["problem.synthetic.dimension"] = rows
        keys["problem.synthetic.density"] = ENTRIES_A_ROW / rows
    return keys


def fit(kind: str, rows: int) -> Usage:
    """Once a process: peaks cannot be reset."""
    from coordinator_bootstrap.config import parse_config
    from decagent.launcher.local import run_locally

    with tempfile.TemporaryDirectory() as out:
        config = parse_config({}, Path(), keys_of(kind, rows))
        result = asyncio.run(run_locally(config, Path(out))).result
    if result["status"] != "converged":
        raise SystemExit(f"The {kind} fit of {rows:,} rows did not converge: {result['message']}")
    own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(
        result["iterations"],
        sum(usage.ru_utime + usage.ru_stime for usage in (own, children)),
        own.ru_maxrss * unit,
        children.ru_maxrss * unit,
        max(agent["rows"] for agent in result["agents"]),
        max(agent["traffic"]["bootstrap"]["payload_bytes"] for agent in result["agents"]),
    )


def measure(kind: str, rows: int) -> Usage:
    command = [sys.executable, "-m", "benchmarks.data_scale", kind, str(rows)]
    done = subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | SINGLE_THREADED)
    if done.returncode:
        raise SystemExit(done.returncode)
    usage = Usage(*json.loads(done.stdout))
    print(
        f"{kind:<8}{rows:>10,}{usage.iterations:>12,}{usage.cpu_seconds:>9.1f} s"
        + "".join(f"{bytes_text(size):>12}" for size in (*usage[2:4], usage.shard_bytes)),
        flush=True,
    )
    return usage


def main() -> int:
    titles = ("iterations", "CPU", "launcher", "an agent", "its shard")
    print(f"{'table':<8}{'rows':>10}" + "".join(f"{title:>12}" for title in titles))
    holds = True
    for kind, rows in FULL_ROWS.items():
        tiny, tenth, full = (measure(kind, size) for size in (TINY_ROWS, rows // 10, rows))
        growth = {
            "CPU time": full.cpu_seconds / tenth.cpu_seconds,
            "the launcher's memory": full.launcher_bytes / tenth.launcher_bytes,
            "an agent's memory": full.agent_bytes / tenth.agent_bytes,
        }
        copies = (full.agent_bytes - tiny.agent_bytes) / full.shard_bytes
        print("  10 × the data takes " + ", ".join(f"{v:.1f} × {k}" for k, v in growth.items()))
        print(
            f"  an agent gets {full.agent_rows:,} of {rows:,} rows, "
            f"and its memory grows by {copies:.1f} × that shard"
        )
        holds &= max(growth.values()) <= 10 and full.agent_rows == rows // AGENTS
    print("Nothing grew faster than the data." if holds else "MISSED: see the ratios above.")
    return 0 if holds else 1


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(fit(sys.argv[1], int(sys.argv[2]))))
    else:
        sys.exit(main())

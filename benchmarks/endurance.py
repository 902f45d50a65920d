"""Each agent's memory and disk use over a long run. Linux only.

python benchmarks/endurance.py [--method w-admm] [--iterations 1000000]
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIG = """
network.agents = {agents}
problem = {{objective = "least-squares", data = "synthetic:regression"}}
algorithm.name = "{method}"
stop = {{tolerance = 0, max_iterations = {iterations}, max_seconds = 86400}}
"""
FIFTHS = 5


def usage(folder: Path) -> tuple[int, int, int]:
    """CPU time so far in ticks, resident bytes, and bytes of saved state."""
    process = Path("/proc") / str(int((folder / "pid").read_text()))
    fields = (process / "stat").read_text().rpartition(")")[2].split()
    resident = (process / "status").read_text().partition("VmRSS:")[2].split()[0]
    saved = sum(path.stat().st_size for path in (folder / "state").iterdir())
    return int(fields[11]) + int(fields[12]), 1024 * int(resident), saved


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="w-admm")
    parser.add_argument("--agents", type=int, default=3)
    parser.add_argument("--iterations", type=int, default=1_000_000)
    options = parser.parse_args()
    samples: list[list[tuple[int, int, int]]] = [[] for _ in range(options.agents)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "net.toml").write_text(CONFIG.format(**vars(options)))
        command = [sys.executable, "-m", "decagent", "run", "net.toml", "--out", "out", "--quiet"]
        with subprocess.Popen(command, cwd=folder) as run:
            while run.poll() is None:
                time.sleep(0.2)
                for agent, own in enumerate(samples):
                    with contextlib.suppress(OSError, ValueError, IndexError):
                        own.append(usage(folder / "out" / "agents" / str(agent)))
        result = json.loads((folder / "out" / "result.json").read_text())

    print(f"{options.method}, {result['iterations']:,} iterations; peaks by fifth of the work")
    is_flat = True
    for agent, own in enumerate(samples):
        work = own[-1][0] + 1
        fifths = [[s for s in own if FIFTHS * s[0] // work == part] for part in range(FIFTHS)]
        memory, disk = ([max(s[kind] for s in part) for part in fifths] for kind in (1, 2))
        print(f"agent {agent}  memory MB", *(f"{size / 1e6:6.1f}" for size in memory), end="")
        print("   disk kB", *(f"{size / 1e3:6.0f}" for size in disk))
        is_flat &= memory[-1] <= 1.05 * memory[1] and disk[-1] <= 1.5 * disk[1]
    return run.returncode or int(not is_flat)


if __name__ == "__main__":
    sys.exit(main())

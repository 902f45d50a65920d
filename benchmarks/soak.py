"""Kill agents at random, and check that every run ends with the undisturbed run's very bits.

python benchmarks/soak.py [--kills 70] [--seed 0]
"""

import argparse
import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

AGENTS = 6
# So ill-conditioned that the last iteration still changes the answer: a wrong step would show.
CONFIG = """
network = {{agents = {agents}, topology = "ring"}}
algorithm = {algorithm}
stop = {{tolerance = 0, max_iterations = {iterations}, max_seconds = 86400}}
runtime.restarts = 1000
[problem]
objective = "least-squares"
data = "synthetic:regression"
precondition = false
synthetic = {{condition = 1e8}}
"""
METHODS = {
    '{name = "w-admm", walk = "random", beta = 50.0}': 45_000,
    '{name = "extra"}': 6_000,
    '{name = "gadmm", rho = 50.0}': 6_000,
}


def start(folder: Path, out: str, *flags: str) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "decagent", "run", "net.toml", "--quiet", "--out", out]
    return subprocess.Popen([*command, *flags], cwd=folder, stderr=subprocess.DEVNULL)


def result_in(out: Path) -> dict[str, Any]:
    return dict(json.loads((out / "result.json").read_text()))


def essence(result: dict[str, Any]) -> list[Any]:
    keys = ("status", "iterations", "coefficients", "intercept")
    return [*(result[key] for key in keys), result["traffic"]["algorithm"]]


def kill(out: Path, agent: int) -> bool:
    """Only if the pid still is that agent's, as its name tells."""
    with contextlib.suppress(OSError, ValueError):
        pid = int((out / "agents" / str(agent) / "pid").read_text())
        name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].partition(") ")
        is_ours = Path(f"/proc/{pid}/cwd").resolve() == out.parent.resolve()
        if is_ours and name == f"decagent-{agent}" and rest[0] != "Z":
            os.kill(pid, signal.SIGKILL)
            return True
    return False


def disturbed_run(out: Path, chance: random.Random, most_kills: int) -> int:
    kills = 0
    with start(out.parent, out.name) as run:
        while run.poll() is None and kills < most_kills:
            time.sleep(chance.expovariate(1.0))
            victims = chance.sample(range(AGENTS), chance.choice([1, 1, 1, 2, AGENTS]))
            kills += sum(kill(out, agent) for agent in victims)
    return kills


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=70, help="at least this many a method")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance, spoilt = random.Random(options.seed), 0
    for algorithm, iterations in METHODS.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            config = CONFIG.format(agents=AGENTS, algorithm=algorithm, iterations=iterations)
            (folder / "net.toml").write_text(config)
            start(folder, "calm", "--simulate").wait()
            wanted, kills, runs, same = result_in(folder / "calm"), 0, 0, 0
            while kills < options.kills:
                runs += 1
                kills += disturbed_run(folder / f"run-{runs}", chance, options.kills - kills)
                same += essence(result_in(folder / f"run-{runs}")) == essence(wanted)
        spoilt += runs - same
        print(f"{wanted['algorithm']}: {kills} kills in {runs} runs, {same} identical", flush=True)
    return int(spoilt > 0)


if __name__ == "__main__":
    sys.exit(main())

"""python -m benchmarks: every benchmark in turn, each in a process of its own."""

import subprocess
import sys

failures = 0
for name in (
    "speed",
    "bytes",
    "long_laps",
    "stragglers",
    "tuning",
    "compression",
    "latency",
    "data_scale",
):
    print(f"\n## {name}\n", flush=True)
    failures += subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]) != 0
sys.exit(failures)

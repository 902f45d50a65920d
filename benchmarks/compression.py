"""python -m benchmarks.compression: wire bytes to 1e-8, with each code and without.

Simulated, which gives the same algorithm traffic as processes do. Control traffic is included.
"""

from pathlib import Path
from typing import Any

from coordinator_bootstrap.config import parse_config
from coordinator_bootstrap.plan import make_plan
from decagent.results.units import bytes_text
from decagent.simulator.simulation import simulate

PROBLEM = {
    "network.agents": 10,
    "problem.objective": "least-squares",
    "problem.data": "synthetic:regression",
    "problem.synthetic": {"dimension": 100, "rows": 100},
}
CODES: dict[str, dict[str, Any]] = {
    "float32": {"method": "float32"},
    "8 bits": {"method": "quantize"},
    "4 bits": {"method": "quantize", "bits": 4},
    "top-k": {"method": "top-k"},
}


def wire_bytes(method: str, compression: dict[str, Any]) -> int:
    keys = {**PROBLEM, "algorithm.name": method, "compression": compression}
    result = simulate(make_plan(parse_config({}, Path(), keys))).result
    if result["status"] != "converged":
        raise SystemExit(f"{method} with {compression}: {result['message']}")
    return int(result["traffic"]["total"]["wire_bytes"])


def main() -> None:
    print(f"| Method | Uncompressed | {' | '.join(CODES)} |\n" + "| --- " * (2 + len(CODES)) + "|")
    for method in ("w-admm", "wpg", "extra", "diging", "gadmm"):
        plain = wire_bytes(method, {})
        savings = (f"{plain / wire_bytes(method, code):.1f}×" for code in CODES.values())
        print(f"| `{method}` | {bytes_text(plain)} | {' | '.join(savings)} |", flush=True)


if __name__ == "__main__":
    main()

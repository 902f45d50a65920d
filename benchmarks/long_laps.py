"""python -m benchmarks.long_laps: goal = "time" where a token's lap is long, against a walk."""

from pathlib import Path

import click

from benchmarks.markdown import echo_table
from benchmarks.reference_runs import Keys, method, simulated

_WIDE_AREA: Keys = {
    "network.topology": "exponential",
    "emulation.preset": "wan",
    "problem.objective": "logistic",
    "problem.l2": 1,
}
_EASY: Keys = {"problem.data": "synthetic:classification"}
_PROBLEMS: dict[str, Keys] = {
    "generated": _EASY,
    "generated, `l1 = 1`": _EASY | {"problem.l1": 1},
    "generated, 10% of links failing": _EASY | {"network.link_failure": 0.1},
    "breast-cancer": {"problem.data": "sklearn:breast_cancer"},
}


def _row(name: str, agents: int) -> list[str]:
    problem = _WIDE_AREA | _PROBLEMS[name] | {"network.agents": agents}
    methods = method("auto", goal="time"), method("newton-walk", refresh=1)
    auto, walk = (simulated(problem | keys, Path()) for keys in methods)
    assert auto["status"] == walk["status"] == "converged", (auto["message"], walk["message"])
    first, handed_over, _ = auto["reason"].partition(", which ran first")
    ran = f"{first}, then {auto['algorithm']}" if handed_over else auto["algorithm"]
    ours, theirs = auto["seconds"]["solve"], walk["seconds"]["solve"]
    return [name, str(agents), ran, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"]


@click.command(help=__doc__)
def main() -> None:
    headings = ["Problem", "Agents", "Auto runs", "Seconds", "`newton-walk` alone", "Ratio"]
    echo_table(headings, (_row(name, agents) for name in _PROBLEMS for agents in (100, 200)))


if __name__ == "__main__":
    main()

"""GADMM against the server methods: the paper's Table 1 and Figures 2 and 3."""

from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from agent.shard import Shard
from coordinator_bootstrap.plan import Inputs
from decagent.comparison.figures import Figure
from decagent.reproductions.findings import (
    Claim,
    Findings,
    Table,
    cost_table,
    costs,
    is_least,
    listed,
    number,
    panels,
)
from decagent.reproductions.lab import Curve, Goal, Lab
from decagent.reproductions.problems import Problem, plan_of

PAPER = "Elgabli, Park, Bedi, Bennis and Aggarwal: GADMM"
DATA_FILES = ("bodyfat.csv", "derm.csv")
_SIZES = (14, 20, 24, 26)
_PRINTED = {
    "iteration": {
        "GD": (524, 8_163, 55_174, 143_651),
        "LAG-PS": (542, 8_043, 54_249, 141_132),
        "LAG-WK": (385, 6_444, 44_933, 121_134),
        "GADMM": (78, 292, 558, 550),
    },
    "transmissions": {
        "GD": (7_860, 171_423, 1_379_350, 3_878_577),
        "LAG-PS": (3_183, 52_396, 363_571, 1_035_778),
        "LAG-WK": (820, 12_369, 82_985, 241_944),
        "GADMM": (1_092, 5_840, 13_392, 14_300),
    },
}
_METHODS: dict[str, dict[str, Any]] = {
    "GD": {"name": "gd"},
    "LAG-PS": {"name": "lag-ps"},
    "LAG-WK": {"name": "lag-wk"},
    "GADMM": {"name": "gadmm", "rho": 5.0},
}
_INCREMENTAL: dict[str, dict[str, Any]] = {
    "Cycle-IAG": {"name": "server-iag", "order": "cycle"},
    "R-IAG": {"name": "server-iag", "order": "random"},
}
_TARGET = 1e-4
_AXES = {"iteration": "iterations", "transmissions": "transmissions"}
Cells = dict[tuple[str, int], list[Curve]]
"""By method and number of agents, one curve a seed."""


def reproduce(lab: Lab) -> Findings:
    findings = Findings(PAPER)
    cells = _table_1(lab)
    findings.tables += [_beside_the_paper(cells, column) for column in _AXES]
    findings.claims += [_same_iterations(cells), _cheapest(cells)]
    size = max(agents for method, agents in cells if method == "GD")
    curves = [cells[method, size][0] for method in _METHODS]
    title = f"Linear regression, {size} agents"
    findings.figures.append(Figure("linear", title, panels("", curves, _AXES, "objective error")))
    if size < _SIZES[-1]:
        findings.notes.append(
            f"The server methods are not run above {size} agents, where they need up to 145,000 "
            "iterations. --full runs them, which takes a quarter of an hour or more."
        )
    if lab.data:
        _real_data(lab, lab.data, findings)
    else:
        findings.notes.append(
            "The Body Fat and Derm experiments are skipped. Give --data a folder with "
            f"{' and '.join(DATA_FILES)}."
        )
    findings.notes += [
        "Table 1 is captioned as real data, but its linear columns match the synthetic problem "
        "used here: A_i = I + 1.3^i q_i q_iᵀ in 50 dimensions, from i = 0, and b_i = 1.055.",
        "The server holds data too, and its own gradient is not transmitted.",
        "Not rerun: Table 1's logistic columns, the synthetic half of Figure 3, and Figure 4.",
    ]
    return findings


def synthetic_problem(agents: int, seed: int) -> Problem:
    """Agent i's smoothness grows as 1.3^(2i). The graph holds both the star and the chain."""
    rotation, _ = np.linalg.qr(np.random.default_rng(seed).standard_normal((50, 50)))
    shards = [
        Shard(np.eye(50) + 1.3**i * np.outer(q, q), np.full(50, 1.055))
        for i, q in enumerate(rotation.T[:agents])
    ]
    keys = {
        "network.agents": agents,
        "network.topology": "complete",
        "problem.objective": "least-squares",
    }
    return Problem(plan_of(keys, Inputs(shards=shards)))


def _seeds(lab: Lab, method: str, agents: int) -> int:
    """The server methods' runs are long and, unlike GADMM's, hardly vary with the seed."""
    if lab.quick:
        return (5 if method == "GADMM" else 3) if agents == 14 else 0
    if method == "GADMM" or agents == 14:
        return 5
    return 1 if agents == 20 or lab.full else 0


def _table_1(lab: Lab) -> Cells:
    cells: Cells = {}
    for agents in _SIZES:
        for seed in range(max(_seeds(lab, method, agents) for method in _METHODS)):
            lab.say(f"{agents} agents, seed {seed}")
            problem = synthetic_problem(agents, seed)
            goal = Goal(problem.objective_error, _TARGET, 300_000)
            for label, method in _METHODS.items():
                if seed < _seeds(lab, label, agents):
                    curve = lab.run(problem, goal, label, method)
                    cells.setdefault((label, agents), []).append(curve)
    return cells


def _median(cells: Cells, method: str, agents: int, column: str) -> float:
    return median(curve.cost(column) for curve in cells[method, agents])


def _printed(method: str, agents: int, column: str) -> int:
    return _PRINTED[column][method][_SIZES.index(agents)]


def _beside_the_paper(cells: Cells, column: str) -> Table:
    def cell(method: str, agents: int) -> str:
        if (method, agents) not in cells:
            return "not run"
        ours, theirs = _median(cells, method, agents, column), _printed(method, agents, column)
        return f"{number(ours)} ({theirs:,}) ×{len(cells[method, agents])}"

    sizes = sorted({agents for _, agents in cells})
    lines = [["method", *(f"{agents} agents" for agents in sizes)]]
    lines += [[method, *(cell(method, agents) for agents in sizes)] for method in _METHODS]
    return Table(f"Table 1, {_AXES[column]} to {_TARGET:g}: median (the paper's) ×seeds", lines)


def _same_iterations(cells: Cells) -> Claim:
    worst = dict.fromkeys(_METHODS, 0.0)
    for method, agents in cells:
        ratio = _median(cells, method, agents, "iteration") / _printed(method, agents, "iteration")
        worst[method] = max(worst[method], abs(ratio - 1))
    return Claim(
        "table-1",
        "The iterations of Table 1 (linear regression), in brackets above.",
        f"The largest departures are {', '.join(f'{m} {d:.0%}' for m, d in worst.items())}. "
        "Up to 10% for GD and 30% for the others count as agreement.",
        all(departure <= (0.1 if m == "GD" else 0.3) for m, departure in worst.items()),
        worst,
    )


def _cheapest(cells: Cells) -> Claim:
    winners = {
        agents: min(_METHODS, key=lambda m: _median(cells, m, agents, "transmissions"))
        for method, agents in cells
        if method == "GD"
    }
    return Claim(
        "fewest-transmissions",
        "GADMM has the lowest total communication cost, except with 14 agents, where LAG-WK has.",
        f"The cheapest is {', '.join(f'{m} with {n} agents' for n, m in winners.items())}.",
        all(method == ("LAG-WK" if n == 14 else "GADMM") for n, method in winners.items()),
    )


def real_problem(path: Path, agents: int, keys: dict[str, Any]) -> Problem:
    """Derm's classes are separable, so it has no optimum without l2."""
    logistic = {"problem.objective": "logistic", "problem.l2": 0.1}
    model = logistic if path.name == "derm.csv" else {"problem.objective": "least-squares"}
    network = {"network.agents": agents, "network.topology": "complete"}
    return Problem(plan_of({**network, **model, "problem.data": str(path.resolve()), **keys}))


def _real_data(lab: Lab, folder: Path, findings: Findings) -> None:
    limit = 1_000 if lab.quick else 10_000
    for name, rho in zip(DATA_FILES, (3.0, 0.1), strict=True):
        lab.say(name)
        problem = real_problem(folder / name, 10, {})
        goal = Goal(problem.objective_error, _TARGET, limit)
        methods = {**_METHODS, "GADMM": {"name": "gadmm", "rho": rho}, **_INCREMENTAL}
        curves = [lab.run(problem, goal, label, method) for label, method in methods.items()]
        title, stem = f"{name}, 10 agents", name.removesuffix(".csv")
        findings.tables.append(cost_table(title, curves, {"transmissions": "transmissions"}))
        findings.figures.append(Figure(stem, title, panels("", curves, _AXES, "objective error")))
        spent = costs(curves, "transmissions")
        findings.claims.append(
            Claim(
                stem,
                f"On {name}, GADMM reaches an objective error of {_TARGET:g} most cheaply.",
                f"Transmissions, within {limit:,} iterations: {listed(spent)}.",
                is_least(spent, "GADMM"),
                spent,
            )
        )
    findings.notes.append(
        "Derm has l2 = 0.1. GADMM's objective error can pass through zero while the agents still "
        "disagree; the count is to its first dip under the target, which flatters it."
    )

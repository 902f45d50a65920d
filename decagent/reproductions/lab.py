"""Runs a method through the real runtime, and follows its error against the central solution.

The papers stop by a distance that no agent can know. So a watcher in the simulator decides how
many iterations a run takes. On processes that many are run again, and all figures come from there.
"""

import asyncio
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from agent.algorithms.base import WalkMethod
from agent.arrays import Matrix, Vector
from agent.errors import RunError
from agent.measurements.record import Json
from agent.measurements.trace import marks
from coordinator_bootstrap.plan import Plan
from decagent.comparison.figures import Series
from decagent.launcher.local import run_locally
from decagent.reproductions.problems import Problem
from decagent.run_folder import Run
from decagent.simulator.simulation import Halt, Simulation

COUNTS = ("gradient_evaluations", "vectors", "transmissions", "link_cost")
_COLUMNS = ("iteration", "error", "seconds", *COUNTS)
_DIVERGED = 1e12


@dataclass(frozen=True)
class Goal:
    error: Callable[[Matrix], float]
    target: float
    most_iterations: int
    of_token: bool = False
    """For a walk: judge the token, not the estimates that it left with the agents."""


@dataclass(frozen=True)
class Curve:
    label: str
    settings: Json
    columns: dict[str, list[float]]
    target: float

    def last(self, column: str) -> float:
        return self.columns[column][-1]

    @property
    def reached(self) -> bool:
        return self.last("error") <= self.target

    @property
    def diverged(self) -> bool:
        return not self.last("error") < _DIVERGED

    def cost(self, column: str) -> float:
        """To the target: infinite if the run fell short."""
        return self.last(column) if self.reached else np.inf

    def against(self, column: str) -> Series:
        return Series(self.label, self.columns[column], self.columns["error"])


@dataclass(frozen=True)
class Lab:
    quick: bool = False
    full: bool = False
    processes: bool = False
    data: Path | None = None
    say: Callable[[str], None] = field(default=lambda line: None)

    def run(self, problem: Problem, goal: Goal, label: str, method: Mapping[str, Any]) -> Curve:
        """`method` is the [algorithm] section."""
        plan = _changed(problem.plan, {"algorithm": dict(method)}, goal.most_iterations)
        observer = _Observer(plan, goal)
        run, rows = observer.simulation.run(), observer.rows
        _require_an_end(run, halted=observer.done)
        if self.processes:
            plan = _changed(plan, {"costs.link_times": "none"}, int(rows[-1][0]))
            with tempfile.TemporaryDirectory(prefix="decagent-") as folder:
                run = asyncio.run(run_locally(plan.config, Path(folder), plan=plan))
            _require_an_end(run, halted=False)
            rows = _rows_of(run, goal)
        columns = dict(zip(_COLUMNS, np.array(rows).T.tolist(), strict=True))
        curve = Curve(label, run.result["settings"], columns, goal.target)
        self.say(f"  {label}: error {curve.last('error'):.1e} at iteration {int(rows[-1][0]):,}")
        return curve


def _changed(plan: Plan, keys: Mapping[str, Any], iterations: int) -> Plan:
    return plan.with_config(plan.config.changed({**keys, "stop.max_iterations": iterations}))


def _require_an_end(run: Run, halted: bool) -> None:
    if run.result["status"] == "interrupted" and not halted:
        raise KeyboardInterrupt
    if run.result["status"] == "failed":
        raise RunError(run.result["message"])


class _Observer:
    """Keeps a row of _COLUMNS for iterations about 3% apart, and for the last."""

    def __init__(self, plan: Plan, goal: Goal) -> None:
        assert plan.job.choice is not None
        walks = issubclass(plan.job.choice.method, WalkMethod)
        self.simulation = Simulation(plan, self._after_visit if walks else self._after_step)
        self.rows: list[tuple[float, ...]] = []
        self.done = False
        self._goal = goal
        self._agents = plan.config.network.agents
        self._next_row = 1
        self._left_behind: Matrix | None = None
        # Neighbours run ahead of each other, so several iterations are open at once.
        self._open: dict[int, dict[int, tuple[Vector | None, tuple[float, ...]]]] = {}

    def _counts(self, agent: int) -> tuple[float, ...]:
        view = self.simulation.members[agent].program.fit.agent  # type: ignore[union-attr]
        effort, gradients = view.effort, view.objective.gradient_evaluations
        return gradients, effort.vectors, effort.transmissions, effort.link_cost

    def _after_visit(self, agent: int, iteration: int, token: Vector | None) -> None:
        assert token is not None
        estimates = token[None]
        if not self._goal.of_token:
            if self._left_behind is None:
                self._left_behind = np.zeros((self._agents, token.size))
            estimates, fit = self._left_behind, self.simulation.members[agent].program.fit
            assert fit is not None
            estimates[agent] = fit.estimate()
        self._judge(iteration, estimates, self._counts)

    def _after_step(self, agent: int, iteration: int, x: Vector | None) -> None:
        seen = self._open.setdefault(iteration, {})
        seen[agent] = x, self._counts(agent)
        if len(seen) == self._agents:
            del self._open[iteration]
            estimates = np.array([x for a in range(len(seen)) if (x := seen[a][0]) is not None])
            self._judge(iteration, estimates, lambda owner: seen[owner][1])

    def _judge(
        self, iteration: int, estimates: Matrix, counts: Callable[[int], tuple[float, ...]]
    ) -> None:
        goal, due = self._goal, iteration >= self._next_row
        last = iteration >= goal.most_iterations
        if not (goal.target or due or last):
            return
        error = goal.error(estimates)
        self.done = last or not (goal.target or -np.inf) < error < _DIVERGED
        if due or self.done:
            totals = np.sum([counts(agent) for agent in range(self._agents)], axis=0)
            self.rows.append((iteration, error, self.simulation.now, *totals))
            self._next_row = iteration + 1 + iteration // 33
        if self.done:
            raise Halt


def _rows_of(run: Run, goal: Goal) -> list[tuple[float, ...]]:
    """From the agents' own samples. The last row's counts are exact, the others in proportion."""
    result, traces = run.result, [record["trace"] for record in run.records]
    spent, last = result["traffic"]["algorithm"], result["iterations"]
    rows = []
    for iteration in list(marks(last))[1:]:
        samples = [(t, int(np.searchsorted(t["iteration"], iteration))) for t in traces]
        known = [t["estimate"][row] for t, row in samples if t["estimate"][row] is not None]
        if goal.of_token and iteration == last and _walked(run):
            known = [result["coefficients"]]
        sent = sum(t["wire_bytes"][row] for t, row in samples) / (spent["wire_bytes"] or 1)
        shares = iteration / last, sent, sent, sent
        seconds = min(t["seconds"][row] for t, row in samples)
        counts = (spent[name] * share for name, share in zip(COUNTS, shares, strict=True))
        with np.errstate(all="ignore"):
            rows.append((iteration, goal.error(np.array(known, float)), seconds, *counts))
    return rows


def _walked(run: Run) -> bool:
    return "walk" in run.result["settings"]

"""One agent's part in a fit: everything that the loops, the checks and a checkpoint work on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.algorithms.auto.choice import Choice
from agent.algorithms.base import Method
from agent.arrays import Vector
from agent.comm.agent import Agent
from agent.job import Job
from agent.problem.design import Design
from agent.problem.shard import Shard
from agent.runtime.outcome import Check, Outcome, Status


@dataclass
class RunState:
    """The part that changes as the run goes, and that a checkpoint therefore holds."""

    settings: dict[str, Any] = field(default_factory=dict)
    method_state: Any = None
    iteration: int = 0
    """Over the whole run. In a walk, the last that this agent has seen."""
    started_at: int = 0
    """The iteration at which the method last started."""
    next_check: int = 0
    lap_stop: int = 0
    checked: Vector | None = None
    """The last point that the agents looked at together."""
    gradient_there: Vector | None = None
    ending: "Ending | None" = None


@dataclass(frozen=True)
class Ending:
    status: Status
    message: str
    check: Check
    findings: dict[str, Any]
    """Further fields of the Outcome, such as `test` and `warnings`."""


@dataclass
class RunContext:
    job: Job
    shard: Shard
    design: Design
    choice: Choice
    agent: Agent
    state: RunState = field(default_factory=RunState)
    method: Method[Any] | None = None

    def estimate(self) -> Vector | None:
        return None if self.method is None else self.method.estimate(self.state.method_state)

    def traced_point(self, iteration: int) -> Vector | None:
        estimate, state = self.estimate(), self.state
        if estimate is not None or self.method is None:
            return estimate
        tried = self.method.last_tried(state.method_state)
        # The last step is not tried in a lap: the agents learn of it from the last check.
        ended = state.ending and iteration == state.ending.check.iteration
        return state.checked if ended and tried is not None else tried

    def outcome(self) -> Outcome:
        ending, x = self.state.ending, self.state.checked
        assert ending is not None and x is not None
        ran_through = ending.status == "budget" and not self.job.stop.tolerance
        complete = ran_through and ending.check.iteration >= self.job.stop.max_iterations
        return Outcome(
            ending.status,
            ending.message,
            exit_code=0 if ending.status == "converged" or complete else 3,
            iterations=ending.check.iteration,
            solve_seconds=ending.check.seconds,
            check=ending.check,
            **ending.findings,
            **self.model(x),
        )

    def model(self, x: Vector) -> dict[str, Any]:
        """The fields of an Outcome that describe the method, and x in the data's units."""
        design = self.design
        names, weights = design.feature_names, design.coordinates.to_data(x)
        intercept: Any = 0.0
        unrelated = not self.job.loss.has_coefficients and x.size != design.width
        if unrelated or x.size % (design.width + design.intercept):  # a loss's own unknowns
            names = [f"x{index}" for index in range(x.size)]
        else:
            rows = weights.reshape(-1, design.width + design.intercept)
            weights = rows[:, : design.width]
            intercept = rows[:, -1] if design.intercept else np.zeros(len(rows))
            if len(rows) == 1:
                weights, intercept = weights[0], float(intercept[0])
            elif self.job.model.objective == "softmax":  # a common shift changes no probability
                intercept = intercept - intercept.mean()
        return {
            "algorithm": self.choice.name,
            "settings": self.state.settings,
            "reason": self.choice.reason,
            "features": tuple(names),
            "classes": design.classes,
            "coefficients": weights,
            "intercept": intercept,
        }

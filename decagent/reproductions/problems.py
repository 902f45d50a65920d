"""A paper's problem with its central solution, which only the experimenter knows."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agent.arrays import Matrix, Vector
from agent.errors import RunError
from agent.objectives.objective import Objective
from agent.shard import Shard
from coordinator_bootstrap.config import parse_config
from coordinator_bootstrap.plan import Inputs, Plan, make_plan

# The papers fit no intercept and rescale nothing, and no agent knows when to stop.
_AS_IN_THE_PAPERS = {
    "problem.intercept": False,
    "problem.precondition": False,
    "algorithm.name": "auto",
    "stop.tolerance": 0,
    "stop.max_seconds": 1e9,
}


def plan_of(keys: Mapping[str, Any], inputs: Inputs | None = None) -> Plan:
    inputs = inputs or Inputs()
    given = {"problem.data": "in memory"} if inputs.shards else {}
    return make_plan(parse_config({}, Path(), {**_AS_IN_THE_PAPERS, **given, **keys}), inputs)


def pooled(shards: list[Shard]) -> Shard:
    targets = [shard.target for shard in shards if isinstance(shard.target, np.ndarray)]
    features = np.vstack([shard.features for shard in shards])
    return Shard(features, np.concatenate(targets) if targets else None)


@dataclasses.dataclass(frozen=True)
class Problem:
    """Its measures of error take one row for each agent's estimate, or one row for all."""

    plan: Plan

    @cached_property
    def whole(self) -> Objective:
        return self._objective(pooled(list(self.plan.all_shards())), 1.0)

    @cached_property
    def parts(self) -> list[Objective]:
        shards = self.plan.all_shards()
        return [self._objective(shard, 1 / len(shards)) for shard in shards]

    def _objective(self, shard: Shard, share: float) -> Objective:
        kind = self.plan.job.loss
        target = shard.target if isinstance(shard.target, np.ndarray) else np.zeros(shard.rows)
        loss = kind(shard.features, 1.0 * (target > 0) if kind.target_kind == "label" else target)
        return Objective(loss, np.full(loss.dimension, share * self.plan.config.problem.l2))

    @cached_property
    def optimum(self) -> Vector:
        """By proximal steps, since the Huber loss has no curvature far from its centres."""
        whole, weight = self.whole, 1e-4
        x = start = whole.loss.start()
        for _ in range(20):
            x = whole.argmin(weight * x, weight, x)
        if not np.linalg.norm(whole.gradient(x)) <= 1e-10 * np.linalg.norm(whole.gradient(start)):
            raise RunError("The central solve found no optimum to measure the methods against.")
        return x

    @cached_property
    def least(self) -> float:
        return self.whole.value(self.optimum)

    @cached_property
    def _length(self) -> float:
        return float(np.linalg.norm(self.optimum))

    @cached_property
    def _first_gap(self) -> float:
        return self.whole.value(np.zeros_like(self.optimum)) - self.least

    def distance(self, estimates: Matrix) -> float:
        """Of the farthest estimate from the optimum, relative to the optimum's length."""
        return float(np.square(estimates - self.optimum).sum(axis=1).max()) ** 0.5 / self._length

    def objective_error(self, estimates: Matrix) -> float:
        """|Σ f_i(x_i) − F*|. It also passes through zero while the agents still disagree."""
        if len(estimates) == 1:
            return abs(self.whole.value(estimates[0]) - self.least)
        values = (part.value(x) for part, x in zip(self.parts, estimates, strict=True))
        return abs(sum(values) - self.least)

    def normalized_gap(self, estimates: Matrix) -> float:
        """The agents' mean of (F(x_i) − F*)/(F(0) − F*)."""
        mean = sum(self.whole.value(x) for x in estimates) / len(estimates)
        return (mean - self.least) / self._first_gap

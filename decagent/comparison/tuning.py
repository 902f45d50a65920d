"""A search for one method's settings, in the simulator.

It starts from the automatic settings and multiplies or divides one at a time, by a factor that
shrinks whenever neither direction helps. A trial ends as soon as it has clearly lost.
"""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass

from agent.errors import InputError
from agent.measurements.record import Json
from coordinator_bootstrap.plan import Plan
from decagent.comparison.costs import Measure, costs_of, error_of
from decagent.simulator.simulation import simulate

Point = dict[str, float]
_FIRST_FACTOR = 2.0
_LAST_FACTOR = 1.02
_CUT_OFF = 1.25
"""A trial may take this many times the iterations of the best so far."""


@dataclass(frozen=True)
class Effort:
    trials: int = 16
    trial_seconds: float = 10.0


@dataclass(frozen=True)
class Trial:
    settings: Point
    """Empty for the automatic ones."""
    status: str
    iterations: int
    error: float
    cost: float
    projected_cost: float
    """To reach exactly the tolerance. Unlike `cost` it is smooth, and survives a cut-off."""


@dataclass(frozen=True)
class Tuning:
    settings: Point
    """Empty if the automatic ones were best."""
    trials: list[Trial]


def tune(plan: Plan, by: Measure = "bytes", effort: Effort = Effort()) -> Tuning:
    """Settings that the config gives are left alone."""
    first, resolved = _try(plan, {}, by, effort, plan.config.stop.max_iterations)
    trials = [first]
    automatic = plan.job.choice.automatic if plan.job.choice else []
    start = {k: v for k, v in resolved.items() if k in automatic and type(v) is float and v > 0}
    search = pattern_search(start)
    point = next(search, None) if start else None
    while point is not None and len(trials) < effort.trials:
        finished = [trial for trial in trials if trial.status == "converged"]
        limit = plan.config.stop.max_iterations
        if finished:
            leader = min(finished, key=lambda trial: trial.cost)
            limit = min(limit, math.ceil(_CUT_OFF * leader.iterations))
        try:
            trials.append(_try(plan, point, by, effort, limit)[0])
            score = trials[-1].projected_cost
        except InputError:  # outside the setting's range
            score = math.inf
        try:
            point = search.send(score)
        except StopIteration:
            break
    return Tuning(min(trials, key=_merit).settings, trials)


def with_settings(plan: Plan, settings: Point) -> Plan:
    keys = {f"algorithm.{name}": value for name, value in settings.items()}
    return plan.with_config(plan.config.changed(keys))


def _merit(trial: Trial) -> tuple[float, float]:
    return trial.cost if trial.status == "converged" else math.inf, trial.projected_cost


def pattern_search(best: Point) -> Generator[Point, float, None]:
    """Yields points, and is sent their scores."""
    lowest = yield best
    scores, factor = {_key(best): lowest}, _FIRST_FACTOR
    while factor > _LAST_FACTOR:
        before = lowest
        for name, power in itertools.product(best, (-1, 1)):
            while True:
                point = {**best, name: best[name] * factor**power}
                rounded = dict(zip(point, _key(point), strict=True))
                if _key(point) in scores:
                    break
                score = scores[_key(point)] = yield rounded
                if not score < lowest:
                    break
                best, lowest = point, score
        if lowest == before:
            factor **= 0.5


def _key(point: Point) -> tuple[float, ...]:
    """To three digits, so that the settings as printed are the ones that ran."""
    return tuple(float(f"{value:.3g}") for value in point.values())


def _try(plan: Plan, point: Point, by: Measure, effort: Effort, limit: int) -> tuple[Trial, Json]:
    stop = plan.config.stop
    budget = {
        "stop.max_iterations": limit,
        "stop.max_seconds": min(stop.max_seconds, effort.trial_seconds),
    }
    point = dict(zip(point, _key(point), strict=True))
    run = simulate(with_settings(plan.with_config(plan.config.changed(budget)), point))
    result = run.result
    if result["status"] == "interrupted":
        raise KeyboardInterrupt
    if by == "seconds" and result["modelled"]["seconds"] is None:
        by = "bytes"  # the simulator's own speed says nothing of a network's
    cost = costs_of(result, plan.config.costs)[by]
    projected = math.inf
    if result["status"] in ("converged", "budget") and result["iterations"]:
        needed = iterations_needed(run.records[0]["checks"], stop.tolerance)
        projected = max(cost, 1) * needed / result["iterations"]
    trial = Trial(point, result["status"], result["iterations"], error_of(result), cost, projected)
    return trial, result["settings"]


def iterations_needed(checks: list[Json], tolerance: float) -> float:
    """Where the error meets the tolerance, if its logarithm is linear in the iteration."""
    last, error = checks[-1], max(error_of(checks[-1]), 1e-16)
    if not error < 1:
        return math.inf
    if error <= tolerance and len(checks) > 1 and tolerance < error_of(checks[-2]) < math.inf:
        before, since = error_of(checks[-2]), checks[-2]["iteration"]
    else:
        before, since = 1.0, 0
    share = math.log(before / tolerance) / math.log(before / error)
    return since + share * (last["iteration"] - since)

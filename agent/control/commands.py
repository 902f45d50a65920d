"""What every agent does when agent 0 calls a check. Commands go down the tree, answers come up."""

from collections.abc import Callable
from typing import Any, Final

import numpy as np

from agent.arrays import Vector
from agent.comm.tree import Symmetric
from agent.control import advice
from agent.control.curvature import Curvature, measure_curvature
from agent.control.residuals import Assessment
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.linalg import norm
from agent.objectives.loss import Loss
from agent.problem.scoring import held_out_sums
from agent.runtime.context import Ending, RunContext
from agent.runtime.outcome import Check, Status

ASSESS: Final = 0  # (x or None for the origin, how much curvature to report)
SCORE: Final = 1  # ()
START: Final = 2  # (settings, iteration, next check, how to restart)
PROCEED: Final = 3  # (next check)
STOP: Final = 4  # (status and message, or None for converged; check; findings)
FALL_BACK: Final = 5  # (); the START that follows is of the fallback
SUM_HESSIAN: Final = 6  # (whether seven digits will do), at the point last assessed
MULTIPLY: Final = 7  # (a direction), by the Hessian at the point last assessed
PROBE: Final = 8  # (a point at which to sum F, ∇F and ∇²F, and which the agents then forget)

NO_CURVATURE, BOUNDS, HESSIAN = 0, 1, 2

Command = tuple[Any, ...]


def execute(context: RunContext, command: Command) -> Exchange[Any]:
    """Pass `command` on and carry it out. At the root this returns the totals of the answers."""
    tree, state, objective = context.agent.tree, context.state, context.agent.objective
    tree.send(tree.children, command)
    verb, *details = command
    if verb == ASSESS:
        return (yield from _assess(context, *details))
    if verb in _TERMS:
        return (yield from tree.total(_TERMS[verb](context, *details)))
    if verb == START:
        was_running = context.method is not None
        _start(context, *details)
        if was_running and context.choice.method.takes_turns:  # or a token could outrun the command
            yield from tree.total({})
    elif verb == PROCEED:
        (state.next_check,) = details
        state.gradient_there = None  # only a restart needs it, and each checkpoint would hold it
    elif verb == STOP:
        verdict, check, findings = details
        status: Status = verdict[0] if verdict else "converged"
        message = verdict[1] if verdict else advice.converged(context)
        state.ending = Ending(status, message, Check(*check), findings)
    elif verb == FALL_BACK and context.choice.fallback:
        context.choice, objective.tilt = context.choice.fallen_back(), None
    else:
        raise BadMessage(f"agent {tree.parent} sent an unknown command")
    return None


def follow(context: RunContext) -> Exchange[None]:
    """Execute commands until told to iterate or to stop."""
    tree = context.agent.tree
    assert tree.parent is not None
    state = context.state
    while True:
        command = yield from tree.receive(tree.parent)
        yield from execute(context, command)
        if state.ending or (command[0] in (START, PROCEED) and state.next_check > state.iteration):
            return


def _point(context: RunContext, x: Vector | None) -> Vector:
    size = context.agent.objective.dimension
    if x is not None and np.shape(x) != (size,):
        raise BadMessage(f"agent {context.agent.tree.parent} sent a solution of the wrong shape")
    return np.zeros(size) if x is None else x.astype(float, copy=False)


def _hessian(context: RunContext, rough: bool, x: Vector | None = None) -> dict[str, Any]:
    hessian = context.agent.objective.hessian(context.checked if x is None else x)
    return {"hessian": Symmetric(np.nan_to_num(hessian, posinf=0.0, neginf=0.0), rough)}


def _product(context: RunContext, direction: Vector) -> dict[str, Any]:
    times = context.agent.objective.hessian_operator(context.checked)
    return {"product": times(_point(context, direction))}


def _probe(context: RunContext, x: Vector) -> dict[str, Any]:
    objective, x = context.agent.objective, _point(context, x)
    terms = {"value": objective.true_value(x), "gradient": objective.true_gradient(x)}
    return terms | _hessian(context, False, x)


def _score(context: RunContext) -> dict[str, Any]:
    agent, rows = context.agent, context.shard.held_out
    trained = agent.objective.loss
    return held_out_sums(context.job, context.design, rows, trained, agent.id, context.checked)


_TERMS: dict[int, Callable[..., dict[str, Any]]] = {
    SUM_HESSIAN: _hessian,
    MULTIPLY: _product,
    PROBE: _probe,
    SCORE: _score,
}
"""For each command that only asks for sums, what gives this agent's terms."""


def _assess(context: RunContext, x: Vector | None, detail: int) -> Exchange[Assessment]:
    objective, x = context.agent.objective, _point(context, x)
    gradient = objective.true_gradient(x)
    context.state.checked, context.state.gradient_there = x, gradient
    estimate, mistakes = context.estimate(), objective.loss.mistakes(x)
    offset = np.zeros_like(x) if estimate is None else estimate - x
    sums = {
        "gradient": gradient,
        "value": objective.true_value(x),
        "mistakes": 1 if mistakes is None else min(mistakes, 1),
        "own_gradients": norm(gradient) if context.method is None else 0,
    }
    maxima = {
        "offset": norm(offset),
        "offset_in_data": norm(context.design.coordinates.step_to_data(offset)),
    }
    more_sums, more_maxima = (
        measure_curvature(objective, context.agent.place, x, detail == HESSIAN)
        if detail
        else ({}, {})
    )
    totals = yield from context.agent.tree.total(sums | more_sums, maxima | more_maxima)
    measured = {name: totals.pop(name) for name in (*more_sums, *more_maxima)}
    return Assessment(**totals, curvature=Curvature(**measured) if detail else None)


def _start(
    context: RunContext,
    settings: dict[str, Any],
    iteration: int,
    next_check: int,
    pull: Vector | None,
) -> None:
    """Start the method at the point last assessed.

    A method that restarted with its duals or trackers at zero would first be torn away from that
    point by the agents' differing gradients. Given their mean, `pull`, each agent tilts its
    objective to have exactly that gradient there. The sum is unchanged, and any method restarts
    warm without knowing of it.
    """
    agent, state = context.agent, context.state
    assert state.checked is not None and state.gradient_there is not None
    if pull is not None:
        agent.objective.tilt = state.gradient_there - pull
    method = context.choice.method(**settings)
    has_own_start = context.job.loss.start is not Loss.start
    from_own_start = context.method is None and method.starts_apart and has_own_start
    agent.origin = agent.objective.loss.start() if from_own_start else state.checked
    context.messenger.restart()
    state.settings, state.next_check, state.lap_stop = settings, next_check, 0
    state.iteration = state.started_at = iteration
    state.method_state = method.start(agent)
    context.method = method

"""What every agent does when agent 0 calls a check. Orders go down the tree, answers come up."""

from typing import Any, Final

import numpy as np

from agent.algorithms.base import WalkMethod
from agent.arrays import Vector
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.fit import Ending, Fit
from agent.outcome import Check, Status
from agent.stopping import advice, curvature
from agent.stopping.scoring import held_out_sums
from agent.stopping.yardstick import Assessment

ASSESS: Final = 0  # (x or None for the origin, how much curvature to report)
SCORE: Final = 1  # ()
START: Final = 2  # (settings, iteration, next check, how to restart)
PROCEED: Final = 3  # (next check)
STOP: Final = 4  # (status and message, or None for converged; check; test score)
FALL_BACK: Final = 5  # (); the START that follows is of the fallback

NO_CURVATURE, BOUNDS, HESSIAN = 0, 1, 2

Order = tuple[Any, ...]


def obey(fit: Fit, order: Order) -> Exchange[Any]:
    """Pass the order on and carry it out. At the root this returns everyone's pooled answer."""
    tree, course = fit.agent.tree, fit.course
    tree.send(tree.children, order)
    verb, *details = order
    if verb == ASSESS:
        return Assessment(*(yield from tree.reduce(_assess(fit, *details), _pool)))
    if verb == SCORE:
        return (yield from tree.reduce(held_out_sums(fit), np.add))
    if verb == START:
        running = fit.method is not None
        _start(fit, *details)
        if running and isinstance(fit.method, WalkMethod):  # or the token could outrun the order
            yield from tree.reduce(0, max)
    elif verb == PROCEED:
        (course.next_check,) = details
        course.gradient_there = None  # only a restart needs it, and each checkpoint would hold it
    elif verb == STOP:
        verdict, check, test = details
        status: Status = verdict[0] if verdict else "converged"
        message = verdict[1] if verdict else advice.converged(fit)
        course.ending = Ending(status, message, Check(*check), test)
    elif verb == FALL_BACK and fit.choice.fallback:
        fit.choice, fit.agent.objective.tilt = fit.choice.fallen_back(), None
    else:
        raise BadMessage(f"agent {tree.parent} sent an unknown order")
    return None


def follow(fit: Fit) -> Exchange[None]:
    """Obey until told to iterate or to stop."""
    tree = fit.agent.tree
    assert tree.parent is not None
    course = fit.course
    while True:
        order = yield from tree.receive(tree.parent)
        yield from obey(fit, order)
        if course.ending or (order[0] in (START, PROCEED) and course.next_check > course.iteration):
            return


def _assess(fit: Fit, x: Vector | None, detail: int) -> tuple[Any, ...]:
    """An Assessment without its names, and with 0 for 0.0, which takes one byte and not nine."""
    objective = fit.agent.objective
    x = np.zeros(objective.dimension) if x is None else x
    if x.shape != (objective.dimension,):
        raise BadMessage(f"agent {fit.agent.tree.parent} sent a solution of the wrong shape")
    gradient = objective.true_gradient(x)
    fit.course.checked, fit.course.gradient_there = x, gradient
    estimate = fit.estimate()
    offset = np.zeros_like(x) if estimate is None else estimate - x
    mistakes = objective.loss.mistakes(x)
    return (
        gradient,
        objective.true_value(x),
        1 if mistakes is None else min(mistakes, 1),
        float(np.linalg.norm(gradient)) if fit.method is None else 0,
        float(np.linalg.norm(offset)) or 0,
        float(np.linalg.norm(fit.design.to_data(offset))) or 0,
        curvature.survey(objective, fit.agent.place, x, detail == HESSIAN) if detail else None,
    )


def _pool(one: tuple[Any, ...], other: tuple[Any, ...]) -> tuple[Any, ...]:
    sums = (a + b for a, b in zip(one[:4], other[:4], strict=True))
    # np.maximum, unlike max, never hides a NaN.
    largest = (float(np.maximum(a, b)) or 0 for a, b in zip(one[4:6], other[4:6], strict=True))
    return *sums, *largest, one[6] and other[6] and curvature.pool(one[6], other[6])


def _start(
    fit: Fit, settings: dict[str, Any], iteration: int, next_check: int, pull: Vector | None
) -> None:
    """Start the method at the point last assessed.

    A method that restarted with its duals or trackers at zero would first be torn away from that
    point by the agents' differing gradients. Given their mean, `pull`, each agent tilts its
    objective to have exactly that gradient there. The sum is unchanged, and any method restarts
    warm without knowing of it.
    """
    agent, course = fit.agent, fit.course
    assert course.checked is not None and course.gradient_there is not None
    if pull is not None:
        agent.objective.tilt = course.gradient_there - pull
    method = fit.choice.method(**settings)
    from_own_start = fit.method is None and method.starts_apart
    agent.restart(agent.objective.loss.start() if from_own_start else course.checked)
    course.settings, course.next_check, course.lap_stop = settings, next_check, 0
    course.iteration = course.started_at = iteration
    course.state = method.start(agent)
    fit.method = method

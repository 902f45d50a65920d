"""What every agent does when agent 0 calls a check. Orders go down the tree, answers come up."""

from typing import Any, Final

import numpy as np

from agent.algorithms.base import WalkMethod
from agent.arrays import Vector
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.fit import Ending, Fit
from agent.outcome import Check
from agent.stopping import curvature
from agent.stopping.scoring import held_out_sums

ASSESS: Final = 0  # (x or None for the origin, how much curvature to report)
SCORE: Final = 1  # ()
START: Final = 2  # (settings, iteration, next check, how to restart)
PROCEED: Final = 3  # (next check)
STOP: Final = 4  # (status, message, check, test score)

NO_CURVATURE, BOUNDS, HESSIAN = 0, 1, 2

Order = tuple[Any, ...]
Assessment = tuple[Vector, curvature.Survey | None]
"""∇f, f, ‖∇f‖ and the mistakes, which are summed; then the estimate's distance from x in internal
units and in the data's, of which the largest is kept."""


def obey(fit: Fit, order: Order) -> Exchange[Any]:
    """Pass the order on and carry it out. At the root this returns everyone's pooled answer."""
    tree, course = fit.agent.tree, fit.course
    tree.send(tree.children, order)
    verb, *details = order
    if verb == ASSESS:
        return (yield from tree.reduce(_assess(fit, *details), _pool))
    if verb == SCORE:
        return (yield from tree.reduce(held_out_sums(fit), np.add))
    if verb == START:
        running = fit.method is not None
        _start(fit, *details)
        if running and isinstance(fit.method, WalkMethod):  # or the token could outrun the order
            yield from tree.reduce(0, max)
    elif verb == PROCEED:
        (course.next_check,) = details
    elif verb == STOP:
        status, message, check, test = details
        course.ending = Ending(status, message, Check(*check), test)
    else:
        raise BadMessage(f"agent {tree.parent} sent an unknown order")
    return None


def follow(fit: Fit) -> Exchange[None]:
    """Obey until told to iterate or to stop."""
    tree = fit.agent.tree
    assert tree.parent is not None
    verb = ASSESS
    while verb in (ASSESS, SCORE):
        order = yield from tree.receive(tree.parent)
        yield from obey(fit, order)
        verb = order[0]


def _assess(fit: Fit, x: Vector | None, detail: int) -> Assessment:
    objective = fit.agent.objective
    x = np.zeros(objective.dimension) if x is None else x
    if x.shape != (objective.dimension,):
        raise BadMessage(f"agent {fit.agent.tree.parent} sent a solution of the wrong shape")
    gradient = objective.true_gradient(x)
    fit.course.checked, fit.course.gradient_there = x, gradient
    estimate = fit.estimate()
    offset = np.zeros_like(x) if estimate is None else estimate - x
    mistakes = objective.loss.mistakes(x)
    numbers = [
        objective.true_value(x),
        np.linalg.norm(gradient),
        1 if mistakes is None else mistakes,
        np.linalg.norm(offset),
        np.linalg.norm(fit.design.to_data(offset)),
    ]
    survey = curvature.survey(objective, x, detail == HESSIAN) if detail else None
    return np.concatenate([gradient, numbers]), survey


def _pool(one: Assessment, other: Assessment) -> Assessment:
    numbers = one[0] + other[0]
    numbers[-2:] = np.maximum(one[0][-2:], other[0][-2:])
    return numbers, one[1] and other[1] and curvature.pool(one[1], other[1])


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

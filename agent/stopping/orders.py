"""What every agent does when agent 0 calls a check. Orders go down the tree, answers come up."""

from typing import Any, Final

import numpy as np

from agent.algorithms.base import WalkMethod
from agent.arrays import Vector
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.fit import Ending, Fit
from agent.linalg import norm
from agent.outcome import Check, Status
from agent.stopping import advice, curvature
from agent.stopping.scoring import held_out_sums
from agent.stopping.yardstick import Assessment
from agent.tree import Symmetric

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

Order = tuple[Any, ...]


def obey(fit: Fit, order: Order) -> Exchange[Any]:
    """Pass the order on and carry it out. At the root this returns everyone's pooled answer."""
    tree, course = fit.agent.tree, fit.course
    tree.send(tree.children, order)
    verb, *details = order
    if verb == ASSESS:
        return (yield from _assess(fit, *details))
    if verb == SUM_HESSIAN:
        return (yield from tree.total({"hessian": _hessian(fit, course.checked, *details)}))[
            "hessian"
        ]
    if verb == MULTIPLY:
        assert course.checked is not None
        image = fit.agent.objective.hessian_operator(course.checked)(_point(fit, *details))
        return (yield from tree.total({"product": image}))["product"]
    if verb == PROBE:
        x, objective = _point(fit, *details), fit.agent.objective
        slopes = {"gradient": objective.true_gradient(x), "hessian": _hessian(fit, x, False)}
        return (yield from tree.total({"value": objective.true_value(x), **slopes}))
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
        verdict, check, findings = details
        status: Status = verdict[0] if verdict else "converged"
        message = verdict[1] if verdict else advice.converged(fit)
        course.ending = Ending(status, message, Check(*check), findings)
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


def _point(fit: Fit, x: Vector | None) -> Vector:
    size = fit.agent.objective.dimension
    if x is not None and np.shape(x) != (size,):
        raise BadMessage(f"agent {fit.agent.tree.parent} sent a solution of the wrong shape")
    return np.zeros(size) if x is None else x.astype(float, copy=False)


def _hessian(fit: Fit, x: Vector | None, rough: bool) -> Symmetric:
    hessian = fit.agent.objective.hessian(_point(fit, x))
    return Symmetric(np.nan_to_num(hessian, posinf=0.0, neginf=0.0), rough)


def _assess(fit: Fit, x: Vector | None, detail: int) -> Exchange[Assessment]:
    objective, x = fit.agent.objective, _point(fit, x)
    gradient = objective.true_gradient(x)
    fit.course.checked, fit.course.gradient_there = x, gradient
    estimate, mistakes = fit.estimate(), objective.loss.mistakes(x)
    offset = np.zeros_like(x) if estimate is None else estimate - x
    sums = {
        "gradient": gradient,
        "value": objective.true_value(x),
        "mistakes": 1 if mistakes is None else min(mistakes, 1),
        "own_gradients": norm(gradient) if fit.method is None else 0,
    }
    maxima = {
        "offset": norm(offset),
        "offset_in_data": norm(fit.design.coordinates.step_to_data(offset)),
    }
    more_sums, more_maxima = (
        curvature.survey(objective, fit.agent.place, x, detail == HESSIAN) if detail else ({}, {})
    )
    totals = yield from fit.agent.tree.total(sums | more_sums, maxima | more_maxima)
    surveyed = {name: totals.pop(name) for name in (*more_sums, *more_maxima)}
    return Assessment(**totals, survey=curvature.Survey(**surveyed) if detail else None)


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

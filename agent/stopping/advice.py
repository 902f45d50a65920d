"""What to tell the user when a run ends: why, and what to try."""

import math

from agent.algorithms.base import Facts
from agent.fit import Fit
from agent.stopping.referee import ROUNDING_FLOOR, Referee
from agent.stopping.yardstick import Reading

SEPARABLE = (
    "The classes are perfectly separable, so without a penalty the loss has no minimum and the "
    "coefficients grow for ever. Set problem.l2 above 0; l2 = 1 is scikit-learn's default."
)


def converged(fit: Fit) -> str:
    return f"Gradient and disagreement are both within {fit.job.stop.tolerance:g}."


def ran_through(fit: Fit) -> str:
    return f"Ran the {fit.job.stop.max_iterations:,} iterations asked for, as tolerance is 0."


def diverged(fit: Fit) -> str:
    if blame := _boldest_setting(fit):
        return f"{fit.choice.name} diverged with {blame}"
    if fit.job.force:
        return f"{fit.choice.name} diverged. Try a method that needs no algorithm.force here."
    return f'{fit.choice.name} diverged. Try "auto" settings or another method.'


def _boldest_setting(fit: Fit) -> str | None:
    """The user's own setting and its remedy, to follow the word "with"."""
    given = fit.choice.given
    for name, remedy in {"step": "a smaller", "beta": "a larger", "rho": "a larger"}.items():
        if name in given:
            return f'{name} = {given[name]:g}. Try {remedy} algorithm.{name}, or leave it "auto".'
    return None


def out_of_budget(fit: Fit, key: str, reading: Reading, referee: Referee, facts: Facts) -> str:
    stop, model = fit.job.stop, fit.job.model
    limit = f"{stop.max_seconds:g}" if key == "max_seconds" else f"{stop.max_iterations:,}"
    reached = f"Reached stop.{key} = {limit}"
    if not stop.tolerance:
        return f"{reached} before stop.max_iterations. Raise it to run them all."
    text = [
        f"{reached} with the error at {reading.error:.1e}, above the tolerance {stop.tolerance:g}.",
        _outlook(fit, key, reading, referee),
    ]
    if (condition := facts.highest / facts.lowest) > 1e3:
        remedy = "a larger problem.l2" if model.precondition else "problem.precondition = true"
        text.append(
            f"The problem is ill-conditioned (about {condition:.0e}): "
            f"{remedy} helps, and newton-walk is not slowed by it."
        )
    if fit.design.classes and not (model.l2 or model.l1):
        text.append("If some classes are separable there is no optimum without problem.l2.")
    return " ".join(text)


def _outlook(fit: Fit, key: str, reading: Reading, referee: Referee) -> str:
    choice, to_go = fit.choice, referee.iterations_to_go()
    instead = "" if fit.job.choice is None else ', or try algorithm.name = "auto"'
    remedy = f"Raise stop.{key}{instead}."
    if not choice.method.exact:
        return (
            f"{choice.name} stalls or slows near the optimum. "
            "Try an exact method such as extra or diging, or a looser stop.tolerance."
        )
    if reading.error < ROUNDING_FLOOR:
        return "That is near the limit of rounding. Try a looser stop.tolerance."
    if referee.has_stalled(referee.errors[-1][0]):
        blame = _boldest_setting(fit)
        if blame:
            return f"It has stopped improving with {blame}"
        return f"It has stopped improving. Loosen stop.tolerance{instead}."
    if math.isfinite(to_go):
        more = max(float(f"{to_go:.1g}"), 1)
        return f"At its recent rate it needs about {more:,.0f} more iterations. {remedy}"
    return remedy

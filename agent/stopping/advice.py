"""What to tell the user when a run ends: why, and what to try."""

import math

from agent.algorithms.base import Facts
from agent.fit import Fit
from agent.stopping.referee import Referee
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
    given = fit.choice.given
    remedies = {"step": "a smaller", "beta": "a larger", "rho": "a larger"}
    for name, remedy in remedies.items():
        if name in given:
            return (
                f"{fit.choice.name} diverged with {name} = {given[name]:g}. "
                f'Try {remedy} algorithm.{name}, or leave it at "auto".'
            )
    if fit.job.force:
        return f"{fit.choice.name} diverged. Try a method that needs no algorithm.force here."
    return f'{fit.choice.name} diverged. Try "auto" settings or another method.'


def out_of_budget(fit: Fit, key: str, reading: Reading, referee: Referee, facts: Facts) -> str:
    stop, model = fit.job.stop, fit.job.model
    text = [f"Reached stop.{key} = {getattr(stop, key):,g}".replace("1e+06", "1,000,000")]
    if not stop.tolerance:
        return f"{text[0]} before stop.max_iterations. Raise it to run them all."
    text[0] += f" with the error at {reading.error:.1e}, above the tolerance {stop.tolerance:g}."
    to_go, condition = referee.iterations_to_go(), facts.highest / facts.lowest
    if not fit.choice.method.exact:
        text.append(
            f"{fit.choice.name} stalls or slows near the optimum. "
            "Try an exact method such as extra or diging, or a looser stop.tolerance."
        )
    elif reading.error < 1e-11:
        text.append("That is near the limit of rounding. Try a looser stop.tolerance.")
    elif math.isfinite(to_go):
        text.append(
            f"At its recent rate it needs about {float(f'{to_go:.1g}'):,.0f} more iterations. "
            f'Raise stop.{key}, or try algorithm.name = "auto".'
        )
    else:
        text.append('It has stopped improving. Try "auto" settings, or algorithm.name = "auto".')
    if condition > 1e3:
        remedy = "a larger problem.l2" if model.precondition else "problem.precondition = true"
        text.append(f"The problem is ill-conditioned (about {condition:.0e}); {remedy} helps.")
    if fit.design.classes and not (model.l2 or model.l1):
        text.append("If some classes are separable there is no optimum without problem.l2.")
    return " ".join(text)

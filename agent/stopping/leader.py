"""Agent 0's side of a check: it gives the orders, and the referee says which."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.algorithms.base import Facts, WalkMethod
from agent.algorithms.suitability import require_suitable
from agent.arrays import Vector
from agent.errors import InputError
from agent.exchange import Exchange
from agent.fit import Fit
from agent.outcome import Check, Status
from agent.stopping import advice, curvature, orders
from agent.stopping.referee import Referee
from agent.stopping.scoring import score
from agent.stopping.yardstick import Reading, Yardstick

_ROUNDS_A_CHECK = 5
_WORTH_A_RESTART = 1.5


@dataclass
class Lead:
    """What only agent 0 remembers."""

    yardstick: Yardstick
    referee: Referee
    survey: curvature.Survey
    checks: list[Check]
    """For the trace: thinned as the run grows."""


@dataclass(frozen=True)
class Surroundings:
    """The leader's only contact with time and the outside."""

    solve_seconds: Callable[[], float]
    iterations_left_in_time: Callable[[int], int]
    """Given the iterations so far. It must answer alike when a restarted agent asks again."""
    on_check: Callable[[Check], None]


class Leader:
    def __init__(self, fit: Fit, surroundings: Surroundings, lead: Lead | None = None) -> None:
        self._fit = fit
        self._surroundings = surroundings
        if lead is not None:
            self.lead = lead

    def begin(self, origin: Vector | None) -> Exchange[None]:
        fit, graph = self._fit, self._fit.agent.graph
        numbers, survey = yield from orders.obey(fit, (orders.ASSESS, origin, self._detail))
        x = fit.course.checked
        assert x is not None
        if not np.isfinite(numbers).all():
            raise InputError("The objective or its gradient is not finite at the starting point.")
        facts = curvature.facts_from(survey, graph, fit.agent.objective, caution=1.0)
        if not fit.job.force:
            situation = fit.job.situation(graph, strongly_convex=facts.convexity > 0)
            require_suitable(fit.choice.name, fit.choice.method, situation)
        yardstick = Yardstick.at_start(fit, numbers, facts.smoothness)
        reading = yardstick.read(fit, x, numbers)
        unit = 2 * graph.agents if issubclass(fit.choice.method, WalkMethod) else _ROUNDS_A_CHECK
        referee = Referee(
            unit,
            fit.job.stop.tolerance,
            first_objective=reading.objective,
            best_x=x,
            best_objective=reading.objective,
            best_gradient=1.0,
            surveyed_x=x if self._follows_curvature else None,
        )
        self.lead = Lead(yardstick, referee, survey, [])
        self._record(0, reading)
        yield from self._start(0, fit.choice.settings(facts), None)

    @property
    def _detail(self) -> int:
        choice = self._fit.choice
        return orders.HESSIAN if choice.automatic and choice.method.uses_facts else orders.BOUNDS

    @property
    def _follows_curvature(self) -> bool:
        fit = self._fit
        varies = not fit.agent.objective.quadratic
        return varies and self._detail == orders.HESSIAN and fit.choice.method.exact

    @property
    def _facts(self) -> Facts:
        agent, lead = self._fit.agent, self.lead
        return curvature.facts_from(lead.survey, agent.graph, agent.objective, lead.referee.caution)

    def check(self, x: Vector, iteration: int) -> Exchange[None]:
        fit, referee, stop = self._fit, self.lead.referee, self._fit.job.stop
        resurvey = referee.should_survey(iteration, x)
        reading, survey = yield from self._assess(x, resurvey)
        check = self._record(iteration, reading)
        referee.note(iteration, reading)
        left_in_time = self._surroundings.iterations_left_in_time(iteration)
        left = min(stop.max_iterations - iteration, left_in_time)
        model, exact = fit.job.model, fit.choice.method.exact

        if stop.tolerance and reading.separates and not (model.l2 or model.l1):
            yield from self._stop("diverged", advice.SEPARABLE, check)
        elif stop.tolerance and reading.error <= stop.tolerance:
            yield from self._stop("converged", advice.converged(fit), check)
        elif left and fit.choice.automatic and referee.should_back_off(iteration, reading, exact):
            referee.caution *= 2
            reading, _ = yield from self._assess(referee.best_x, False)
            yield from self._restart(iteration, reading)
        elif referee.has_diverged(reading):
            yield from self._stop("diverged", advice.diverged(fit), check)
        elif iteration >= stop.max_iterations and not stop.tolerance:
            yield from self._stop("budget", advice.ran_through(fit), check)
        elif not left:
            key = "max_seconds" if iteration < stop.max_iterations else "max_iterations"
            message = advice.out_of_budget(fit, key, reading, referee, self._facts)
            yield from self._stop("budget", message, check)
        elif survey is not None and self._adopt(survey, x, iteration):
            yield from self._restart(iteration, reading)
        else:
            fit.course.next_check = min(referee.next_check(iteration), iteration + left)
            if not isinstance(fit.method, WalkMethod):  # in a walk, the token itself says "go on"
                yield from orders.obey(fit, (orders.PROCEED, fit.course.next_check))

    def _assess(
        self, x: Vector, resurvey: bool
    ) -> Exchange[tuple[Reading, curvature.Survey | None]]:
        detail = self._detail if resurvey else orders.NO_CURVATURE
        numbers, survey = yield from orders.obey(self._fit, (orders.ASSESS, x, detail))
        return self.lead.yardstick.read(self._fit, x, numbers), survey

    def _adopt(self, survey: curvature.Survey, x: Vector, iteration: int) -> bool:
        """Take in the new curvature. True if it changes a setting enough to restart for."""
        referee, current = self.lead.referee, self._fit.course.settings
        referee.surveyed_x, referee.surveyed_at = x, iteration
        if referee.best_at != iteration or not survey[0][0]:
            return False  # an overshoot, where the curvature says nothing of the optimum's
        self.lead.survey = survey
        proposed = self._fit.choice.settings(self._facts)
        return any(
            isinstance(new, float)
            and new * current[name] > 0
            and abs(math.log(new / current[name])) > math.log(_WORTH_A_RESTART)
            for name, new in proposed.items()
        )

    def _restart(self, iteration: int, reading: Reading) -> Exchange[None]:
        fit = self._fit
        self.lead.referee.restart(iteration, reading)
        # Tilting would lend an inexact method an accuracy that is not its own.
        pull = reading.gradient / fit.agent.graph.agents if fit.choice.method.exact else None
        yield from self._start(iteration, fit.choice.settings(self._facts), pull)

    def _start(
        self, iteration: int, settings: dict[str, Any], pull: Vector | None
    ) -> Exchange[None]:
        next_check = min(self.lead.referee.next_check(iteration), self._fit.job.stop.max_iterations)
        yield from orders.obey(self._fit, (orders.START, settings, iteration, next_check, pull))

    def _stop(self, status: Status, message: str, check: Check) -> Exchange[None]:
        fit, test = self._fit, None
        if fit.job.scored:
            test = score((yield from orders.obey(fit, (orders.SCORE,))), fit.job.model.objective)
        yield from orders.obey(fit, (orders.STOP, status, message, tuple(check), test))

    def _record(self, iteration: int, reading: Reading) -> Check:
        seconds = self._surroundings.solve_seconds()
        check = Check(
            iteration, seconds, reading.objective, reading.gradient_norm, reading.disagreement
        )
        checks = self.lead.checks = list(self.lead.checks)
        if len(checks) > 1 and checks[-1].iteration < 1.05 * checks[-2].iteration:
            checks.pop()
        checks.append(check)
        self._surroundings.on_check(check)
        return check

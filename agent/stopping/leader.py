"""Agent 0's side of a check: it gives the orders, and the referee says which."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agent.agreement import Agreement
from agent.algorithms.base import Facts, WalkMethod
from agent.algorithms.suitability import require_suitable
from agent.arrays import Vector
from agent.design import is_custom
from agent.errors import InputError
from agent.exchange import Exchange
from agent.fit import Fit
from agent.outcome import Check
from agent.recovery.warm_start import WarmStart
from agent.stopping import advice, curvature, orders
from agent.stopping.distance import Distance, DistanceEstimator
from agent.stopping.referee import Referee, pace_of
from agent.stopping.scoring import score
from agent.stopping.verification import Verdict, Verifier
from agent.stopping.yardstick import Reading, Yardstick

_WORTH_A_RESTART = 1.5
_MOST_REFINEMENTS = 2


@dataclass
class Lead:
    """What only agent 0 remembers."""

    yardstick: Yardstick
    referee: Referee
    verifier: Verifier
    survey: curvature.Survey | None
    warnings: tuple[str, ...]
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

    def begin(
        self, agreement: Agreement, origin: Vector | None, warm: WarmStart | None = None
    ) -> Exchange[None]:
        fit, graph, detail = self._fit, self._fit.agent.graph, self._detail
        columns = agreement.columns
        gram = columns.gram if columns else None
        known = gram is not None and detail == orders.HESSIAN
        found = yield from orders.obey(
            fit, (orders.ASSESS, origin, orders.BOUNDS if known else detail)
        )
        if known:
            found = found._replace(survey=found.survey._replace(hessian=gram))
        x = fit.course.checked
        assert x is not None
        if not math.isfinite(found.value + found.own_gradients):
            raise InputError("The objective or its gradient is not finite at the starting point.")
        facts = curvature.facts_from(found.survey, graph, fit.agent.objective, caution=1.0)
        if not fit.job.force:
            situation = fit.job.situation(graph, strongly_convex=facts.convexity > 0)
            require_suitable(fit.choice.name, fit.choice.method, situation)
        yardstick = Yardstick.at_start(fit, found, facts.smoothness, columns.rows if columns else 0)
        reading = yardstick.read(fit, x, found)
        settings = fit.choice.settings(facts)
        referee = Referee(
            pace_of(fit.choice.method(**settings), graph),
            fit.job.stop.tolerance,
            first_objective=reading.objective,
            best_x=x,
            best_objective=reading.objective,
            best_gradient=1.0,
            surveyed_x=x if self._follows_curvature else None,
        )
        model = fit.job.model
        may_separate = fit.job.loss.may_separate and not is_custom(fit.job.loss)
        has_minimum = bool(model.l2 or model.l1 or not may_separate)
        estimator = DistanceEstimator(columns, yardstick.least_size, gram)
        verifier = Verifier(estimator, fit.job.stop.tolerance, has_minimum)
        self.lead = Lead(yardstick, referee, verifier, found.survey, agreement.warnings, [])
        if warm and warm.point is not None and warm.point.shape == x.shape:
            # Only now: the tolerance is relative to the usual start, not to this better one.
            iteration = max(min(warm.iteration, fit.job.stop.max_iterations - 1), 0)
            reading, _ = yield from self._assess(
                fit.design.coordinates.from_data(warm.point), False
            )
            self._record(iteration, reading)
            yield from self._restart(iteration, reading)
            return
        check = self._record(0, reading)
        # Where F is not convex, a flat start may be a peak, which a method can yet roll off.
        verdict = distance = None
        if fit.job.loss.convex and self._is_level(reading):
            distance = yield from verifier.measure(fit, reading, is_last=False)
            verdict = yield from verifier.judge(fit, reading, distance, is_last=False)
        if verdict:
            yield from orders.obey(fit, (orders.START, settings, 0, 0, None))
            yield from self._stop(verdict, check._replace(seconds=0.0), distance)
        else:
            yield from self._start(0, settings, None)

    @property
    def _detail(self) -> int:
        choice = self._fit.choice
        if choice.method.steers_itself and not self._fit.job.model.l1:
            return orders.NO_CURVATURE
        return orders.HESSIAN if choice.automatic and choice.method.uses_facts else orders.BOUNDS

    @property
    def _follows_curvature(self) -> bool:
        fit = self._fit
        varies = not fit.agent.objective.quadratic
        return varies and self._detail == orders.HESSIAN and fit.choice.method.exact

    def _facts(self, more_caution: float = 1.0) -> Facts:
        agent, caution = self._fit.agent, self.lead.referee.caution * more_caution
        return curvature.facts_from(self.lead.survey, agent.graph, agent.objective, caution)

    def check(self, x: Vector, iteration: int) -> Exchange[None]:
        fit, referee, stop = self._fit, self.lead.referee, self._fit.job.stop
        left_in_time = self._surroundings.iterations_left_in_time(iteration)
        left = min(stop.max_iterations - iteration, left_in_time)
        asked = isinstance(fit.method, WalkMethod) and fit.method.is_ready(fit.course.state)
        if left and iteration < referee.due and not asked:
            # Only a look at the clock, which therefore cannot change the course of a run.
            yield from self._proceed(iteration, left_in_time)
            return
        reading, survey = yield from self._assess(x, referee.should_survey(iteration, x))
        if self._is_level(reading) and reading.sparse_x is not None:
            reading, survey = yield from self._assess(reading.sparse_x, False)
        verifier = self.lead.verifier
        distance = yield from verifier.measure(fit, reading, is_last=not left)
        for _ in range(_MOST_REFINEMENTS):
            if distance and verifier.should_refine(fit, reading, distance):
                reading, survey = yield from self._assess(reading.x - distance.step, False)
                distance = yield from verifier.measure(fit, reading, is_last=not left)
        check = self._record(iteration, reading)
        referee.note(iteration, reading)
        referee.tolerance = verifier.target

        if verdict := (yield from verifier.judge(fit, reading, distance, is_last=not left)):
            yield from self._stop(verdict, check, distance)
        elif left and self._should_back_off(iteration, reading):
            referee.caution *= 2
            reading, _ = yield from self._assess(referee.best_x, False)
            yield from self._restart(iteration, reading)
        elif self._has_diverged(iteration, reading):
            if referee.has_exploded(reading):  # of which the best point so far says more
                reading, _ = yield from self._assess(referee.best_x, False)
                check = self._check_of(iteration, reading)
            yield from self._stop(Verdict("diverged", advice.diverged(fit)), check)
        elif verdict := self._give_up(iteration, left, reading, distance):
            yield from self._stop(verdict, check, distance)
        elif self._should_fall_back(iteration):
            yield from self._fall_back(iteration, reading)
        elif survey is not None and self._adopt(survey, reading, iteration):
            yield from self._restart(iteration, reading)
        else:
            referee.schedule(iteration)
            yield from self._proceed(iteration, left_in_time)

    def _is_level(self, reading: Reading) -> bool:
        """The gradient and the disagreement pass, though the distance may not."""
        tolerance = self._fit.job.stop.tolerance
        return bool(tolerance) and reading.error <= tolerance

    def _give_up(
        self, iteration: int, left: int, reading: Reading, distance: Distance | None
    ) -> Verdict | None:
        fit, referee, verifier = self._fit, self.lead.referee, self.lead.verifier
        stop, columns = fit.job.stop, verifier.estimator.columns
        dependent = columns.nearly_dependent if columns else ()
        if iteration >= stop.max_iterations and not stop.tolerance:
            return Verdict("budget", advice.ran_through(fit))
        if not left:
            key = "max_seconds" if iteration < stop.max_iterations else "max_iterations"
            error = max(reading.error, distance.relative if distance else 0.0)
            known = self._facts(), dependent, verifier.has_minimum
            return Verdict("budget", advice.out_of_budget(fit, key, error, referee, *known))
        if self._is_level(reading) and referee.has_stalled(iteration):
            far = (
                distance.relative if distance else reading.error * stop.tolerance / verifier.target
            )
            return Verdict("budget", advice.too_far(fit, far, dependent))
        return None

    def _should_back_off(self, iteration: int, reading: Reading) -> bool:
        choice = self._fit.choice
        if not self.lead.referee.should_back_off(iteration, reading, choice.method.exact):
            return False
        return choice.settings(self._facts(more_caution=2)) != choice.settings(self._facts())

    def _has_diverged(self, iteration: int, reading: Reading) -> bool:
        referee = self.lead.referee
        # A local solve cannot overshoot. It only converges slowly, perhaps from far above.
        takes_steps = not self._fit.choice.method.needs.proximal_step
        return referee.has_exploded(reading) or (
            takes_steps and referee.is_circling(iteration, reading)
        )

    def _should_fall_back(self, iteration: int) -> bool:
        fallback, stop = self._fit.choice.fallback, self._fit.job.stop
        if not (fallback and stop.tolerance):
            return False
        has_room = stop.max_iterations - iteration >= 3 * fallback.hops
        return has_room and self.lead.referee.needs_more_than(fallback.rounds, iteration)

    def _fall_back(self, iteration: int, reading: Reading) -> Exchange[None]:
        fit, referee, graph = self._fit, self.lead.referee, self._fit.agent.graph
        yield from orders.obey(fit, (orders.FALL_BACK,))
        settings = fit.choice.settings(self._facts())
        # The walk measures its progress from this better start, and so may ask for a check late.
        referee.pace = pace_of(fit.choice.method(**settings), graph)._replace(unit=graph.agents)
        referee.surveyed_x = None
        referee.restart(iteration, reading)
        yield from self._start(iteration, settings, None)

    def _proceed(self, iteration: int, left_in_time: int) -> Exchange[None]:
        fit, last = self._fit, self._fit.job.stop.max_iterations
        # Half the time that seems left, since the pace may yet slow down.
        look = iteration + max(left_in_time // 2, 1) if iteration + left_in_time < last else last
        fit.course.next_check = min(self.lead.referee.due, look)
        if not isinstance(fit.method, WalkMethod):  # in a walk, the token itself says "go on"
            yield from orders.obey(fit, (orders.PROCEED, fit.course.next_check))

    def _assess(
        self, x: Vector, resurvey: bool
    ) -> Exchange[tuple[Reading, curvature.Survey | None]]:
        detail = self._detail if resurvey else orders.NO_CURVATURE
        found = yield from orders.obey(self._fit, (orders.ASSESS, x, detail))
        return self.lead.yardstick.read(self._fit, x, found), found.survey

    def _adopt(self, survey: curvature.Survey, reading: Reading, iteration: int) -> bool:
        """Take in the new curvature. True if it changes a setting enough to restart for."""
        referee, current = self.lead.referee, self._fit.course.settings
        referee.surveyed_x, referee.surveyed_at = reading.x, iteration
        if referee.is_higher(reading) or not survey.highest:
            return False  # an overshoot, where the curvature says nothing of the optimum's
        before, self.lead.survey = self._facts().smoothness, survey
        # Curvature that has grown since the last survey explains the backing off done meanwhile.
        growth = max(self._facts().smoothness / before, 1.0)
        referee.caution = max(referee.caution / growth, 1.0)
        proposed = self._fit.choice.settings(self._facts())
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
        yield from self._start(iteration, fit.choice.settings(self._facts()), pull)

    def _start(
        self, iteration: int, settings: dict[str, Any], pull: Vector | None
    ) -> Exchange[None]:
        fit, referee = self._fit, self.lead.referee
        referee.schedule(iteration)
        next_check = min(referee.due, fit.job.stop.max_iterations)
        yield from orders.obey(fit, (orders.START, settings, iteration, next_check, pull))
        if isinstance(fit.method, WalkMethod):  # where a look at the clock takes no message
            fit.course.next_check = min(next_check, iteration + fit.agent.graph.agents + 1)

    def _stop(
        self, verdict: Verdict, check: Check, distance: Distance | None = None
    ) -> Exchange[None]:
        fit = self._fit
        findings: dict[str, Any] = {"distance": distance.relative} if distance else {}
        if warnings := self.lead.warnings + verdict.warnings:
            findings["warnings"] = warnings
        if fit.job.scored:
            sums = yield from orders.obey(fit, (orders.SCORE,))
            findings["test"] = score(sums, fit.job.model.objective)
        words = (verdict.status, verdict.message) if verdict.message else None
        yield from orders.obey(fit, (orders.STOP, words, tuple(check), findings))

    def _check_of(self, iteration: int, reading: Reading) -> Check:
        figures = reading.objective, reading.gradient_norm, reading.disagreement
        return Check(iteration, self._surroundings.solve_seconds(), *figures)

    def _record(self, iteration: int, reading: Reading) -> Check:
        check = self._check_of(iteration, reading)
        checks = self.lead.checks = list(self.lead.checks)
        if len(checks) > 1 and checks[-1].iteration < 1.05 * checks[-2].iteration:
            checks.pop()
        checks.append(check)
        self._surroundings.on_check(check)
        return check

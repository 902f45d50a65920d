"""An agent's whole life as one generator that does no I/O.

It sends through a Delivery and yields whenever it must wait, so sockets and the simulator can both
drive it. What it sends depends only on what it received and on its journal. A restarted agent
therefore loads its checkpoint, is sent the same messages again, and arrives where it was.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.agreement import agree_on_design
from agent.algorithms.base import RoundMethod, Token, WalkMethod
from agent.algorithms.choice import choose
from agent.arrays import Vector
from agent.design import Design, build_objective
from agent.errors import InputError, RunError
from agent.exchange import Exchange
from agent.fit import Fit
from agent.job import Job
from agent.measurements.stopwatch import Stopwatch
from agent.measurements.trace import Trace
from agent.objectives.loss import Loss
from agent.outcome import Check, Outcome, Status
from agent.placement import Placement
from agent.recovery import warm_start
from agent.recovery.checkpoint import Cadence, Checkpoint, runtime_classes, state_classes
from agent.recovery.journal import Journal
from agent.recovery.sealed import seal, unseal
from agent.recovery.shelf import Shelf
from agent.shard import Shard
from agent.stopping import orders
from agent.stopping.leader import Leader, Surroundings
from agent.transport.delivery import Delivery
from agent.transport.supervision import Supervisor
from agent.tree import Tree
from agent.view import Agent, Effort
from agent.walking import Walker


@dataclass(frozen=True)
class Host:
    """What the program runs on."""

    delivery: Delivery
    supervisor: Supervisor
    clock: Callable[[], float]
    shelf: Shelf | None
    """None: the agent cannot crash, so nothing is saved."""
    budget_clock: Callable[[], float] | None = None
    """For stop.max_seconds, where `clock` is a virtual one."""
    cadence: Cadence = field(default_factory=Cadence)
    on_check: Callable[[Check], None] = lambda check: None
    earlier_work: tuple[Effort, int] | None = None
    """The effort and the gradient evaluations that were spent before an agent was lost."""


class Program:
    def __init__(self, job: Job, place: Placement, shard: Shard, host: Host) -> None:
        self.job = job
        self.place = place
        self.shard = shard
        self.host = host
        self.fit: Fit | None = None
        self.leader: Leader | None = None
        self.trace = Trace()
        self.stopwatch = Stopwatch(host.clock)
        self.totals: Any = None
        """The closing exchange's answer, kept so that a restart need not ask for it again."""
        self.watcher: Callable[[int, Vector | None], None] | None = None
        """Called after each of this agent's iterations, with its idea of the solution."""
        self._budget = Stopwatch(host.budget_clock) if host.budget_clock else self.stopwatch
        self._usual_cadence = usual = host.cadence.with_links(len(place.links))
        # A checkpoint holds what its agent sent since the neighbours took theirs. Where they take
        # turns, as on a ring, that is half as much as where all go together.
        self._cadence = usual.halved() if place.id % 2 else usual
        self._saved_arrivals = 0
        self._saved_at = host.clock()
        self._token: Token | None = None
        me = host.delivery.me
        saved = host.shelf.get("checkpoint", runtime_classes()) if host.shelf else None
        if saved and not (isinstance(saved, Checkpoint) and host.delivery.owns(saved.delivery)):
            raise RunError(
                f"Agent {me}'s saved checkpoint belongs to another run or agent. "
                "Start the whole run afresh."
            )
        self._journal = Journal(host.shelf, saved.decisions if saved else 0, me)
        if saved:
            self._restore(saved)

    @property
    def checks(self) -> list[Check]:
        """Known to agent 0 alone, once it has started the method."""
        started = self.leader and self.fit and self.fit.method
        return list(self.leader.lead.checks) if started and self.leader else []

    def run(self) -> Exchange[Outcome]:
        fresh = self.fit is None
        if self.fit is None:
            yield from self._set_up()
        fit = self.fit
        assert fit is not None and fit.method is not None
        if fit.course.ending is None:
            self._open_links(fit)
            in_rounds = isinstance(fit.method, RoundMethod)
            yield from self._iterate_in_rounds(fit)
            if isinstance(fit.method, WalkMethod):  # from the start, or as the rounds' fallback
                walker = Walker(fit, self.host.delivery, self._journal, self.leader, self)
                starts = (fresh or in_rounds) and self.leader
                yield from walker.run(fit.method.first_token(fit.agent) if starts else self._token)
            assert fit.course.ending is not None
            last = fit.course.ending.check.iteration
            if fit.estimate() is None and last > self.trace.next_mark:
                self.sample(last - 1)  # or the solution would seem known since our last visit
            self.sample(last)
        self.stopwatch.stop()
        return fit.outcome()

    def _set_up(self) -> Exchange[None]:
        tree = Tree(self.place, self.host.delivery)
        me = self.host.delivery.me
        agreement = yield from agree_on_design(self.job, self.shard, tree, me)
        fit = self.fit = self._build_fit(agreement.design)
        origin = None
        if self.job.loss.start is not Loss.start:
            total = yield from tree.reduce(fit.agent.objective.loss.start(), np.add)
            origin = total / self.place.graph.agents
        if tree.parent is None:
            self.leader = Leader(fit, self._surroundings())
            warm = warm_start.find(self.host.shelf, self.place.graph.agents)
            yield from self.leader.begin(agreement, origin, warm)
        else:
            yield from orders.follow(fit)
        self.stopwatch.start()
        self._budget.start()

    def _build_fit(self, design: Design) -> Fit:
        job, place, me = self.job, self.place, self.host.delivery.me
        objective = build_objective(job, design, self.shard, me, place.graph.agents)
        if not objective.dimension:
            raise InputError("There is nothing to fit: no feature column and no intercept.")
        tolerance = job.stop.tolerance
        choice = job.choice or choose(
            job.goal, job.situation(place.graph), objective.loss, job.emulation, tolerance
        )
        if job.compression is not None:
            choice = dataclasses.replace(choice, compression=job.compression)
        agent = Agent(place, objective, self.host.delivery, job.seed, tolerance, choice.compression)
        if self.host.earlier_work:
            effort, objective.gradient_evaluations = self.host.earlier_work
            agent.effort = dataclasses.replace(effort)
        return Fit(job, self.shard, design, choice, agent)

    def _open_links(self, fit: Fit) -> None:
        assert fit.method is not None
        if not self.host.delivery.audience:  # one from a checkpoint outlives a fallback
            self.host.delivery.set_audience(fit.method.audience(self.place))
        partners = fit.method.partners(self.place)
        one_way = isinstance(fit.method, WalkMethod) and fit.method.route == "cycle"
        # Where a link is used both ways, one end is enough to time it.
        timed = [p for p in partners if one_way or self.place.graph.directed or p > self.place.id]
        self.host.supervisor.time_links(timed)

    def _iterate_in_rounds(self, fit: Fit) -> Exchange[None]:
        agent, course = fit.agent, fit.course
        while course.ending is None and isinstance(method := fit.method, RoundMethod):
            while course.iteration < course.next_check:
                self.checkpoint_if_due()
                if course.iteration >= self.trace.next_mark:
                    self.sample(course.iteration)
                agent.iteration += 1
                course.state = yield from method.iterate(agent, course.state)
                course.iteration += 1
                if self.watcher:
                    self.watcher(course.iteration, fit.estimate())
            x = fit.estimate()
            own = np.zeros(agent.origin.size + 1) if x is None else np.append(x, 1.0)
            total = yield from agent.tree.reduce(own, np.add)
            if self.leader:
                yield from self.leader.check(total[:-1] / total[-1], course.iteration)
            else:
                yield from orders.follow(fit)

    def _surroundings(self) -> Surroundings:
        return Surroundings(self.stopwatch.seconds, self._iterations_left, self.host.on_check)

    def _iterations_left(self, done: int) -> int:
        spent, most = self._budget.seconds(), self.job.stop.max_iterations
        left = self.job.stop.max_seconds - spent
        in_time = 0 if left <= 0 else int(min(1 + done * left / max(spent, 1e-9), most))
        return self._journal.decide(in_time)

    def sample(self, iteration: int) -> None:
        assert self.fit is not None
        sent = self.host.delivery.algorithm_bytes
        self.trace.take(iteration, self.stopwatch.seconds(), sent, self.fit.traced_point(iteration))

    def checkpoint_if_due(self, token: Token | None = None) -> None:
        host = self.host
        unsaved, cadence = host.delivery.arrivals - self._saved_arrivals, self._cadence
        if (host.shelf and (unsaved >= cadence.fewest_messages or not host.delivery.peers)) and (
            unsaved >= cadence.most_messages
            or host.delivery.unsaved_bytes >= cadence.most_bytes
            or host.clock() - self._saved_at >= cadence.most_seconds
        ):
            self.checkpoint(token)
            with host.delivery.lock:
                host.supervisor.send_receipts()

    def checkpoint(self, token: Token | None = None) -> None:
        """Only between iterations, or at the end."""
        host, fit = self.host, self.fit
        assert fit is not None and host.shelf is not None
        course = seal(fit.course, state_classes(fit.choice.method))
        with host.delivery.lock:
            checkpoint = Checkpoint(
                fit.design,
                fit.choice.name,
                tuple(np.frombuffer(piece, np.uint8) for piece in course),
                fit.agent.save(),
                self.leader.lead if self.leader else None,
                self.trace,
                self.stopwatch.read(),
                host.delivery.save(),
                self._journal.position,
                self.totals,
                token,
            )
            host.shelf.put("checkpoint", checkpoint)
        self._journal.forget_the_past()
        self._cadence = self._usual_cadence
        self._saved_arrivals, self._saved_at = host.delivery.arrivals, host.clock()

    def _restore(self, saved: Checkpoint) -> None:
        fit = self.fit = self._build_fit(saved.design)
        if fit.choice.fallback and saved.method == fit.choice.fallback.pick.name:
            fit.choice = fit.choice.fallen_back()
        fit.course = unseal(b"".join(saved.course), state_classes(fit.choice.method))
        fit.method = fit.choice.method(**fit.course.settings)
        fit.agent.restore(saved.agent)
        if saved.lead:
            self.leader = Leader(fit, self._surroundings(), saved.lead)
        self.trace, self.totals, self._token = saved.trace, saved.totals, saved.token
        self.host.delivery.restore(saved.delivery)
        self.stopwatch.start(saved.times)
        self._budget.start(saved.times)

    def cut_short(self, status: Status, message: str, exit_code: int) -> Outcome:
        """The outcome of a run that could not finish, with this agent's best estimate."""
        self.stopwatch.stop()
        name = self.job.choice.name if self.job.choice else "auto"
        outcome = Outcome(status, message, exit_code, name)
        if self.fit is None or self.fit.method is None:
            return outcome
        estimate, course = self.fit.estimate(), self.fit.course
        best = estimate if estimate is not None and np.isfinite(estimate).all() else course.checked
        assert best is not None
        return dataclasses.replace(
            outcome,
            iterations=course.iteration,
            solve_seconds=self.stopwatch.seconds(),
            **self.fit.model(best),
        )

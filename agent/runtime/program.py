"""An agent's whole run as one generator that does no I/O.

It sends through a Delivery and yields whenever it must wait, so sockets and the simulator can both
drive it. What it sends depends only on what it received and on its journal. A restarted agent
therefore loads its checkpoint, is sent the same messages again, and arrives where it was.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.algorithms.auto.choice import choose
from agent.algorithms.base import RoundMethod, Token, WalkMethod
from agent.arrays import Vector
from agent.comm.agent import Agent, Effort
from agent.comm.placement import Placement
from agent.comm.tree import Tree
from agent.control import commands
from agent.control.leader import Leader, LeaderHooks
from agent.errors import InputError, RunError
from agent.exchange import Exchange
from agent.job import Job
from agent.measurements.stopwatch import Stopwatch
from agent.measurements.trace import Trace
from agent.objectives.loss import Loss
from agent.problem.agreement import agree_on_design
from agent.problem.design import Design, build_objective
from agent.problem.shard import Shard
from agent.recovery import warm_start
from agent.recovery.checkpoint import Checkpoint, CheckpointInterval, runtime_classes, state_classes
from agent.recovery.journal import Journal
from agent.recovery.state_file import decode_state, encode_state
from agent.recovery.store import StateStore
from agent.runtime.context import RunContext
from agent.runtime.loops.walk import Walker
from agent.runtime.outcome import Check, Outcome, Status
from agent.transport.delivery import Delivery
from agent.transport.supervision import Supervisor


@dataclass(frozen=True)
class Host:
    """What the program runs on."""

    delivery: Delivery
    supervisor: Supervisor
    clock: Callable[[], float]
    store: StateStore | None
    """None: the agent cannot crash, so nothing is saved."""
    budget_clock: Callable[[], float] | None = None
    """For stop.max_seconds, where `clock` is a virtual one."""
    interval: CheckpointInterval = field(default_factory=CheckpointInterval)
    on_check: Callable[[Check], None] = lambda check: None
    earlier_work: tuple[Effort, int] | None = None
    """The effort and the gradient evaluations that were spent before an agent was lost."""


class Program:
    def __init__(self, job: Job, place: Placement, shard: Shard, host: Host) -> None:
        self.job = job
        self.place = place
        self.shard = shard
        self.host = host
        self.context: RunContext | None = None
        self.leader: Leader | None = None
        self.trace = Trace()
        self.stopwatch = Stopwatch(host.clock)
        self.totals: Any = None
        """The closing exchange's answer, kept so that a restart need not ask for it again."""
        self.watcher: Callable[[int, Vector | None], None] | None = None
        """Called after each of this agent's iterations, with its idea of the solution."""
        self._budget = Stopwatch(host.budget_clock) if host.budget_clock else self.stopwatch
        self._usual_interval = usual = host.interval.with_links(len(place.links))
        # A checkpoint holds what its agent sent since the neighbours took theirs. Where they take
        # turns, as on a ring, that is half as much as where all go together.
        self._interval = usual.halved() if place.id % 2 else usual
        self._saved_arrivals = 0
        self._saved_at = host.clock()
        self._token: Token | None = None
        me = host.delivery.me
        saved = host.store.get("checkpoint", runtime_classes()) if host.store else None
        if saved and not (isinstance(saved, Checkpoint) and host.delivery.owns(saved.delivery)):
            raise RunError(
                f"Agent {me}'s saved checkpoint belongs to another run or agent. "
                "Start the whole run afresh."
            )
        self._journal = Journal(host.store, saved.decisions if saved else 0, me)
        if saved:
            self._restore(saved)

    @property
    def checks(self) -> list[Check]:
        """Known to agent 0 alone, once it has started the method."""
        started = self.leader and self.context and self.context.method
        return list(self.leader.state.checks) if started and self.leader else []

    def run(self) -> Exchange[Outcome]:
        fresh = self.context is None
        if self.context is None:
            yield from self._set_up()
        context = self.context
        assert context is not None and context.method is not None
        if context.state.ending is None:
            self._open_links(context)
            in_rounds = isinstance(context.method, RoundMethod)
            yield from self._iterate_in_rounds(context)
            if isinstance(context.method, WalkMethod):  # from the start, or as the rounds' fallback
                walker = Walker(context, self.host.delivery, self._journal, self.leader, self)
                starts = (fresh or in_rounds) and self.leader
                yield from walker.run(
                    context.method.first_token(context.agent) if starts else self._token
                )
            assert context.state.ending is not None
            last = context.state.ending.check.iteration
            if context.estimate() is None and last > self.trace.next_mark:
                self.sample(last - 1)  # or the solution would seem known since our last visit
            self.sample(last)
        self.stopwatch.stop()
        return context.outcome()

    def _set_up(self) -> Exchange[None]:
        tree = Tree(self.place, self.host.delivery)
        me = self.host.delivery.me
        agreement = yield from agree_on_design(self.job, self.shard, tree, me)
        context = self.context = self._build_context(agreement.design)
        origin = None
        if self.job.loss.start is not Loss.start:
            total = yield from tree.reduce(context.agent.objective.loss.start(), np.add)
            origin = total / self.place.graph.agents
        if tree.parent is None:
            self.leader = Leader(context, self._leader_hooks())
            warm = warm_start.find(self.host.store, self.place.graph.agents)
            yield from self.leader.begin(agreement, origin, warm)
        else:
            yield from commands.follow(context)
        self.stopwatch.start()
        self._budget.start()

    def _build_context(self, design: Design) -> RunContext:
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
        return RunContext(job, self.shard, design, choice, agent)

    def _open_links(self, context: RunContext) -> None:
        assert context.method is not None
        if not self.host.delivery.audience:  # one from a checkpoint outlives a fallback
            self.host.delivery.set_audience(context.method.audience(self.place))
        partners = context.method.partners(self.place)
        one_way = isinstance(context.method, WalkMethod) and context.method.route == "cycle"
        # Where a link is used both ways, one end is enough to time it.
        timed = [p for p in partners if one_way or self.place.graph.directed or p > self.place.id]
        self.host.supervisor.time_links(timed)

    def _iterate_in_rounds(self, context: RunContext) -> Exchange[None]:
        agent, state = context.agent, context.state
        while state.ending is None and isinstance(method := context.method, RoundMethod):
            while state.iteration < state.next_check:
                self.checkpoint_if_due()
                if state.iteration >= self.trace.next_mark:
                    self.sample(state.iteration)
                agent.iteration += 1
                state.method_state = yield from method.iterate(agent, state.method_state)
                state.iteration += 1
                if self.watcher:
                    self.watcher(state.iteration, context.estimate())
            x = context.estimate()
            own = np.zeros(agent.origin.size + 1) if x is None else np.append(x, 1.0)
            total = yield from agent.tree.reduce(own, np.add)
            if self.leader:
                yield from self.leader.check(total[:-1] / total[-1], state.iteration)
            else:
                yield from commands.follow(context)

    def _leader_hooks(self) -> LeaderHooks:
        return LeaderHooks(self.stopwatch.seconds, self._iterations_left, self.host.on_check)

    def _iterations_left(self, done: int) -> int:
        spent, most = self._budget.seconds(), self.job.stop.max_iterations
        left = self.job.stop.max_seconds - spent
        in_time = 0 if left <= 0 else int(min(1 + done * left / max(spent, 1e-9), most))
        return self._journal.decide(in_time)

    def sample(self, iteration: int) -> None:
        assert self.context is not None
        sent = self.host.delivery.algorithm_bytes
        self.trace.take(
            iteration, self.stopwatch.seconds(), sent, self.context.traced_point(iteration)
        )

    def checkpoint_if_due(self, token: Token | None = None) -> None:
        host = self.host
        unsaved, interval = host.delivery.arrivals - self._saved_arrivals, self._interval
        if (host.store and (unsaved >= interval.fewest_messages or not host.delivery.peers)) and (
            unsaved >= interval.most_messages
            or host.delivery.unsaved_bytes >= interval.most_bytes
            or host.clock() - self._saved_at >= interval.most_seconds
        ):
            self.checkpoint(token)
            with host.delivery.lock:
                host.supervisor.send_receipts()

    def checkpoint(self, token: Token | None = None) -> None:
        """Only between iterations, or at the end."""
        host, context = self.host, self.context
        assert context is not None and host.store is not None
        state = encode_state(context.state, state_classes(context.choice.method))
        with host.delivery.lock:
            checkpoint = Checkpoint(
                context.design,
                context.choice.name,
                tuple(np.frombuffer(piece, np.uint8) for piece in state),
                context.agent.save(),
                self.leader.state if self.leader else None,
                self.trace,
                self.stopwatch.read(),
                host.delivery.save(),
                self._journal.position,
                self.totals,
                token,
            )
            host.store.put("checkpoint", checkpoint)
        self._journal.truncate()
        self._interval = self._usual_interval
        self._saved_arrivals, self._saved_at = host.delivery.arrivals, host.clock()

    def _restore(self, saved: Checkpoint) -> None:
        context = self.context = self._build_context(saved.design)
        if context.choice.fallback and saved.method == context.choice.fallback.pick.name:
            context.choice = context.choice.fallen_back()
        context.state = decode_state(b"".join(saved.state), state_classes(context.choice.method))
        context.method = context.choice.method(**context.state.settings)
        context.agent.restore(saved.agent)
        if saved.state:
            self.leader = Leader(context, self._leader_hooks(), saved.state)
        self.trace, self.totals, self._token = saved.trace, saved.totals, saved.token
        self.host.delivery.restore(saved.delivery)
        self.stopwatch.start(saved.times)
        self._budget.start(saved.times)

    def cut_short(self, status: Status, message: str, exit_code: int) -> Outcome:
        """The outcome of a run that could not finish, with this agent's best estimate."""
        self.stopwatch.stop()
        name = self.job.choice.name if self.job.choice else "auto"
        outcome = Outcome(status, message, exit_code, name)
        if self.context is None or self.context.method is None:
            return outcome
        estimate, state = self.context.estimate(), self.context.state
        best = estimate if estimate is not None and np.isfinite(estimate).all() else state.checked
        assert best is not None
        return dataclasses.replace(
            outcome,
            iterations=state.iteration,
            solve_seconds=self.stopwatch.seconds(),
            **self.context.model(best),
        )

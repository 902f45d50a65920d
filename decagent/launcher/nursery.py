"""The process that forks the agents, restarts those that die, and outlives none of them.

Importing NumPy and ZeroMQ once and forking costs milliseconds an agent, where starting Python anew
costs a third of a second. It is a process of its own because only a fresh, single-threaded
interpreter can fork safely, which the caller's may not be.

It reads two JSON lines from standard input: the config, then where the bootstrap is. The end of
that input means that the launcher is gone or wants a stop. Events go out as JSON lines.
"""

import contextlib
import gc
import json
import os
import resource
import select
import signal
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn

from agent.errors import DecagentError
from agent.plugins import describe
from agent.process.launch import Launch, agent_folder
from agent.process.life import interrupt_once, run_agent
from agent.transport.address import Address
from agent.transport.curve import Keys
from coordinator_bootstrap.config import parse_config
from coordinator_bootstrap.jobs import job_of, launch_of

_GRACE_SECONDS = 5.0


class Nursery:
    def __init__(self, request: dict[str, Any], events: int) -> None:
        self._config = parse_config(request["document"], Path(request["base"]))
        self._out = Path(request["out"])
        self._events = events
        self._children: dict[int, int] = {}
        self._restarts: Counter[int] = Counter()
        self._stop_by: float | None = None
        # The children hold the reading end, and see it close however this process ends.
        self._lifeline, self._held_open = os.pipe()
        job_of(self._config)  # loads the method and the loss once, for all
        if self._config.problem.is_private:
            import coordinator_bootstrap.data.shards  # noqa: F401

    def emit(self, event: str, **details: Any) -> None:
        details = {k: v[:3000] if isinstance(v, str) else v for k, v in details.items()}
        with contextlib.suppress(OSError):  # a short write to a pipe is atomic
            os.write(self._events, json.dumps({"event": event, **details}).encode() + b"\n")

    def run(self, go: dict[str, Any]) -> None:
        self._go = go
        wakeups, waker = os.pipe()
        os.set_blocking(waker, False)
        signal.set_wakeup_fd(waker)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: self._stop())
        gc.freeze()  # or the collector would touch, and so copy, every inherited page
        for agent in range(self._config.network.agents):
            self._fork(agent)
        while self._children:
            watched = [wakeups] if self._stop_by else [wakeups, sys.stdin.fileno()]
            ready = select.select(watched, [], [], 0.2 if self._stop_by else None)[0]
            if wakeups in ready:
                os.read(wakeups, 4096)
            if sys.stdin.fileno() in ready:
                self._stop()
            if self._stop_by and time.monotonic() > self._stop_by:
                self._signal_all(signal.SIGKILL)
            self._reap()

    def _stop(self) -> None:
        if self._stop_by is None:
            self._stop_by = time.monotonic() + _GRACE_SECONDS + len(self._children) / 20
            self._signal_all(signal.SIGTERM)
            self._signal_all(signal.SIGCONT)

    def _signal_all(self, number: int) -> None:
        for pid in list(self._children):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def _reap(self) -> None:
        while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            agent, code = self._children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])
            folder = agent_folder(self._out, agent)
            has_ended = (folder / "record.json").exists() and code != 130
            if self._stop_by or has_ended or 0 <= code != 130:
                self.emit("exit", agent=agent, code=code)
            elif self._restarts[agent] < self._config.runtime.restarts:
                self._restarts[agent] += 1
                self.emit("restart", agent=agent, code=code)
                self._fork(agent)
            else:
                self.emit("dead", agent=agent, code=code)

    def _fork(self, agent: int) -> None:
        if self._stop_by:
            return
        (agent_folder(self._out, agent) / "record.json").unlink(missing_ok=True)
        # Until the child has handlers of its own, a SIGTERM would run the nursery's there.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        try:
            if pid := os.fork():
                self._children[pid] = agent
            else:
                self._be_agent(agent)
        except OSError as error:
            self.emit("error", message=f"Cannot start agent {agent}: {error.strerror}.", code=1)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

    def _be_agent(self, agent: int) -> NoReturn:
        code = 1
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.close(self._held_open)
            threading.Thread(target=self._end_with_nursery, daemon=True).start()
            interrupt_once()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
            outcome = run_agent(self._launch(agent)).outcome
            code = outcome.exit_code
            if outcome.status == "failed":
                self.emit("failed", message=outcome.message, code=code)
        except KeyboardInterrupt:
            code = 130
        except DecagentError as error:
            code = error.exit_code
            self.emit("error", message=str(error), code=code)
        except BaseException as error:
            self.emit("error", message=f"Agent {agent} failed with {describe(error)}.", code=1)
        finally:
            with contextlib.suppress(Exception):
                sys.stdout.flush()
            os._exit(code)

    def _launch(self, agent: int) -> Launch:
        keys = None
        if secrets := self._go["secrets"]:
            publics = tuple(self._go["publics"])
            keys = Keys(secrets[agent], publics[agent], self._go["bootstrap_key"], publics)
        return launch_of(
            self._config,
            agent,
            self._out,
            bootstrap=Address.parse(self._go["bootstrap"]),
            keys=keys,
            resume=True,  # the launcher has cleared any other run's state
            say=lambda line: self.emit("say", line=line),
            on_check=lambda check: self.emit("check", check=check),
        )

    def _end_with_nursery(self) -> None:
        os.read(self._lifeline, 1)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)


def main() -> None:
    events = os.dup(1)
    os.dup2(2, 1)  # what a user's code prints must not pass for an event
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, 1 << 16), hard_limit))
    if not (request := sys.stdin.readline()):
        return
    try:
        nursery = Nursery(json.loads(request), events)
    except DecagentError:
        return  # the launcher meets the same error, and reports it
    if go := sys.stdin.readline():
        nursery.run(json.loads(go))


if __name__ == "__main__":
    main()

"""The bootstrap, an agent and the observer: the usual commands, quiet and safe to restart.

Docker restarts a container after any exit code but 0. So a command that ends by itself leaves its
code in the volume and exits 0, and only a crash is restarted.
"""

import contextlib
import io
import os
import sys
import threading
import time
from typing import TextIO

from agent.process.launch import agent_folder
from decagent.commands import run_command_line
from decagent.deploy.container.volume import PREPARE, SUMMARY, Ending, Volume, agent_service

BOOTSTRAP = "bootstrap"
_INTERRUPTED = 130
# One each, so that an agent that inherits another's address is not taken for it.
_FIRST_PORT = 15_000
# Time for an open page to show the end.
_OBSERVER_STAYS = 3.0


class _Transcript(io.StringIO):
    """Keeps the last line, which is the reason if the command fails."""

    def __init__(self, echo: TextIO | None) -> None:
        super().__init__()
        self.last = ""
        self._echo = echo

    def write(self, text: str) -> int:
        self.last = str.strip(text) or self.last
        # How the run ended is for the summary to say.
        if self._echo and not self.last.startswith(("Error", "Interrupted")):
            self._echo.write(text)
        return len(text)


def be_bootstrap(volume: Volume) -> None:
    if not volume.resume_mark.exists():
        _run_once(volume, BOOTSTRAP, ["bootstrap"], speaks=False)


def be_agent(volume: Volume, agent: int) -> None:
    if volume.ending(PREPARE) or agent >= volume.config().network.agents:
        return
    service, folder = agent_service(agent), agent_folder(volume.out, agent)
    has_state = (folder / "state" / "assignment").exists()
    if (folder / "record.json").exists() and not has_state:
        return  # killed in the instant after it had finished
    # A container that is started again may have another address. So it joins by name, which
    # restarted neighbours can look up, and after a restart binds the address that the name has
    # then, which it tells those that are still calling the old one.
    address = ["--listen" if has_state else "--advertise", f"{service}:{_FIRST_PORT + agent}"]
    arguments: list[object] = ["--id", agent, "--out", volume.out, *address]
    arguments += ["--resume"] * volume.resume_mark.exists()
    _run_once(volume, service, arguments, speaks=agent == 0)


def _run_once(volume: Volume, service: str, arguments: list[object], speaks: bool) -> None:
    if volume.ending(PREPARE) or volume.ending(service):
        return
    volume.be_present(service)
    transcript = _Transcript(sys.stderr if speaks else None)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(transcript):
        code = run_command_line([*map(str, arguments), "--config", str(volume.config_path)])
    if code != _INTERRUPTED:
        volume.end(service, Ending(code, transcript.last))


def be_observer(volume: Volume) -> None:
    if volume.ending(PREPARE):
        return
    threading.Thread(target=_leave_after_summary, args=(volume,), daemon=True).start()
    port = str(volume.config().runtime.observer).rpartition(":")[2]
    arguments = ["--listen", f"0.0.0.0:{port}", "--http", "0.0.0.0:8050"]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        run_command_line(["observe", "--config", str(volume.config_path), *arguments])


def _leave_after_summary(volume: Volume) -> None:
    """Also when no agent ever reports, or `up` would never exit."""
    deadline = time.monotonic() + volume.config().runtime.join_timeout
    while time.monotonic() < deadline:
        if volume.is_present(SUMMARY) or volume.ending(agent_service(0)):
            break
        time.sleep(0.5)
    while volume.is_present(SUMMARY):
        time.sleep(0.5)
    time.sleep(_OBSERVER_STAYS)
    os._exit(0)

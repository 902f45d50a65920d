"""What `decagent run --resume` finds in a run's folder."""

import json
from pathlib import Path

from agent.errors import InputError, name_agents
from agent.process.launch import agent_folder, finished_run
from agent.recovery import warm_start
from agent.recovery.shelf import FolderShelf


def shelf_of(out: Path, agent: int) -> FolderShelf:
    return FolderShelf(agent_folder(out, agent) / "state")


def agents_to_resume(out: Path, agents: int) -> list[int] | None:
    """Those that have yet to finish. None if the run was stopped before it had begun."""
    shelves = [shelf_of(out, agent) for agent in range(agents)]
    saved = [agent for agent, shelf in enumerate(shelves) if shelf.has("assignment")]
    others = sorted({*range(agents)} - {*saved})
    lacking = [agent for agent in others if not finished_run(out, agent)]
    if not lacking and (saved or not _is_solved(out)):
        return saved
    if saved and any(shelf.has("checkpoint") or shelf.has(warm_start.NAME) for shelf in shelves):
        raise InputError(
            f"Cannot resume from {out}: there is no saved state of {name_agents(lacking)}."
        )
    if any(shelf.has("seat") for shelf in shelves):
        return None
    raise InputError(f"There is nothing to resume in {out}: the run has finished, or never began.")


def _is_solved(out: Path) -> bool:
    try:
        status = json.loads((out / "result.json").read_bytes())["status"]
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return status not in ("failed", "interrupted")

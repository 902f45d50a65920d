"""What a container needs to know to start an agent that may have run before, at another address."""

from pathlib import Path

from agent.process.launch import agent_folder
from agent.transport.address import Address

# A port each, so that an agent that inherits another's address is not taken for it.
_FIRST_PORT = 15_000


def has_saved_state(out: Path, agent: int) -> bool:
    """Whether `agent` has joined the run in the folder `out`, and can carry on with it."""
    return (agent_folder(out, agent) / "state" / "assignment").exists()


def has_finished(out: Path, agent: int) -> bool:
    """Whether `agent` has written its record to `out`, and has nothing left to do."""
    return (agent_folder(out, agent) / "record.json").exists() and not has_saved_state(out, agent)


def agent_arguments(out: Path, agent: int, name: str, host: str) -> list[str]:
    """The options of `decagent` that say who the agent is and where it listens.

    An agent joins under its name, which restarted neighbours can look up. After a restart it binds
    its new address instead, and tells that to the neighbours that still call the old one.

    Args:
        out: The run's folder.
        agent: The agent's id.
        name: A host name that follows the agent from one container to the next.
        host: This container's address, or a name that is sure to lead to it.
    """
    option, where = ("--listen", host) if has_saved_state(out, agent) else ("--advertise", name)
    return ["--id", str(agent), "--out", str(out), option, str(Address(where, _FIRST_PORT + agent))]

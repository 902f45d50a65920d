import os
import sys
from pathlib import Path

from agent.errors import DecagentError
from decagent.deploy.container import members
from decagent.deploy.container.volume import Volume


def main(arguments: list[str], volume: Volume, host_folder: Path) -> int:
    match arguments:
        case ["agent", agent]:
            members.be_agent(volume, int(agent))
        case ["bootstrap"]:
            members.be_bootstrap(volume)
        case ["observer"]:
            members.be_observer(volume)
        case ["prepare", services]:
            from decagent.deploy.container.prepare import prepare

            prepare(volume, int(services), os.environ)
        case ["summary"]:
            from decagent.deploy.container.summary import be_summary

            return be_summary(volume, host_folder)
        case _:
            sys.exit("This is run by the services of docker-compose.yml.")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:], Volume(Path("/work")), Path("/host")))
    except (DecagentError, OSError) as error:
        sys.exit(f"Error: {error}")

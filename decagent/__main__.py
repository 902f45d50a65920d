"""The `decagent` command."""

import os
import sys

from decagent.threads import SINGLE_THREADED


def main() -> None:
    # Before NumPy loads. An agent alone on its host may be given more through these variables.
    for variable, value in SINGLE_THREADED.items():
        os.environ.setdefault(variable, value)
    try:
        from agent.process.open_files import raise_limit
        from decagent.commands import run_command_line

        raise_limit()
        sys.exit(run_command_line())
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

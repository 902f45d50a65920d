"""The `decagent` command."""

import sys

from decagent.threads import keep_to_one_thread


def main() -> None:
    """Run the command line, and exit with its code."""
    keep_to_one_thread()
    try:
        from agent.process.open_files import raise_limit
        from decagent.commands import run_command_line

        raise_limit()
        sys.exit(run_command_line())
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

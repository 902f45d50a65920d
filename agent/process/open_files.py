"""The limit on open files (`ulimit -n`). Every connection takes one."""

import contextlib
import resource
from pathlib import Path

from agent.errors import RunError

# Two for each agent of the largest network. macOS may refuse more than its own 10,240.
_WANTED = (1 << 17, 10_240)
# For ZeroMQ's threads, the event loop, and files that are open for a moment.
_SPARE = 20


def raise_limit() -> None:
    """Lift this process's soft limit towards the hard one. It is never lowered."""
    for wanted in _WANTED:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft != resource.RLIM_INFINITY and soft < allowed:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def shortage(more: int, who: str) -> str | None:
    """Raise the limit. If `more` files still do not fit, return a message that starts `who`."""
    raise_limit()
    limit, needed = resource.getrlimit(resource.RLIMIT_NOFILE)[0], more + _SPARE
    with contextlib.suppress(OSError):
        needed += len(list(Path("/dev/fd").iterdir()))
    if limit == resource.RLIM_INFINITY or needed <= limit:
        return None
    return (
        f"{who} needs up to {needed:,} open files, and this process may have only {limit:,} "
        "(`ulimit -n`). Raise the hard limit, which `ulimit -Hn` shows."
    )


def require(more: int, who: str) -> None:
    """As `shortage(more, who)`, but the message is raised as a RunError."""
    if message := shortage(more, who):
        raise RunError(message)

"""An agent that cannot take part tells the bootstrap why, so that nobody waits for it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import zmq

from agent.errors import DecagentError
from agent.process import bootstrap_protocol
from agent.process.bootstrap_client import BootstrapClient
from agent.process.launch import Launch

# Long enough for a bootstrap that was started at the same time. After a signal, someone is waiting.
_SECONDS = {
    bootstrap_protocol.BAD_DATA: 5.0,
    bootstrap_protocol.INTERRUPTED: 2.0,
    bootstrap_protocol.TERMINATED: 1.0,
}


def withdraw(launch: Launch, instance: str, reason: str) -> None:
    """Give the bootstrap, if there is one, one of the protocol's reasons, within seconds.

    `instance` is what this agent joined as, or empty if it has not.
    """
    if launch.resume:  # there is no bootstrap, or a launcher that sees the cause for itself
        return

    def tell() -> None:
        with contextlib.suppress(OSError, zmq.ZMQError, DecagentError):
            bootstrap = launch.bootstrap.resolve()
            with zmq.Context() as context:
                client = BootstrapClient(context, launch, bootstrap, "", instance)
                with contextlib.closing(client):
                    client.withdraw(reason, _SECONDS[reason])

    # On a thread, since a name lookup cannot be cut short.
    telling = threading.Thread(target=tell, daemon=True)
    telling.start()
    telling.join(_SECONDS[reason] + 2 * bootstrap_protocol.REPEAT_SECONDS)


@contextlib.contextmanager
def withdrawing_on_signals(launch: Launch, instance: Callable[[], str]) -> Iterator[None]:
    """Withdraw the agent of `launch` if the block is interrupted. `instance` is called then.

    Ctrl-C is a person's decision. SIGTERM comes from a scheduler, which may start the agent again.
    """
    reason, previous = bootstrap_protocol.TERMINATED, signal.getsignal(signal.SIGINT)

    def note_ctrl_c(*details: Any) -> None:
        nonlocal reason
        reason = bootstrap_protocol.INTERRUPTED
        (previous if callable(previous) else signal.default_int_handler)(*details)

    signal.signal(signal.SIGINT, note_ctrl_c)
    try:
        yield
    except KeyboardInterrupt:
        withdraw(launch, instance(), reason)
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is note_ctrl_c:
            signal.signal(signal.SIGINT, previous)

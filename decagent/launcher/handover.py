"""What `decagent launch` tells each copy of a script, over a socket that it then holds open.

Secret keys thus stay out of the environment, and a script learns when its launcher is gone.
"""

import json
import os
import signal
import socket
import threading
import time
from pathlib import Path
from typing import Any, BinaryIO

from agent.transport.address import Address
from agent.transport.curve import Keys
from coordinator_bootstrap.config import Config, parse_config

VARIABLE = "DECAGENT_LAUNCHER"
GRACE_SECONDS = 5.0


def message(config: Config, agent: int, out: Path, bootstrap: str, keys: Keys | None) -> bytes:
    """The line that tells a script to be `agent` of the run of `config` in the folder `out`."""
    content = {
        "document": config.document,
        "base": str(config.base),
        "agent": agent,
        "out": str(out.resolve()),
        "bootstrap": bootstrap,
        "keys": keys and (keys.secret, keys.public, keys.bootstrap, keys.agents),
    }
    return json.dumps(content).encode() + b"\n"


def receive() -> tuple[Config, int, Path, dict[str, Any]] | None:
    """The config, id, folder and further fields of a Launch. None without a launcher."""
    if (descriptor := os.environ.pop(VARIABLE, None)) is None:
        return None
    os.set_inheritable(int(descriptor), False)
    lifeline = socket.socket(fileno=int(descriptor)).makefile("rb")
    if not (line := lifeline.readline()):
        raise KeyboardInterrupt
    told = json.loads(line)
    threading.Thread(target=_end_with_launcher, args=(lifeline,), daemon=True).start()
    keys = told["keys"]
    options = {
        "bootstrap": Address.parse(told["bootstrap"]),
        "keys": keys and Keys(keys[0], keys[1], keys[2], tuple(keys[3])),
        "resume": True,  # the launcher has cleared any other run's state
    }
    config = parse_config(told["document"], Path(told["base"]))
    return config, told["agent"], Path(told["out"]), options


def _end_with_launcher(lifeline: BinaryIO) -> None:
    os.read(lifeline.fileno(), 1)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)

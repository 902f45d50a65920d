"""The hostage loss, in agents whose resolver a test commands. No query leaves the process.

NAME.test is loopback while the file NAME.test holds "known", and gets no answer while it holds
"silent". Without that file it does not exist. A process gets no answers while PID.silent exists.
"""

import os
import socket
import time
from pathlib import Path

from tests.agent.recovery import hostage

_numeric = socket.getaddrinfo


def getaddrinfo(host, port, *more, **options):
    if str(host).endswith(".test"):
        if not Path(host).exists():
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        while Path(host).read_text() != "known" or Path(f"{os.getpid()}.silent").exists():
            time.sleep(0.1)
        host = "127.0.0.1"
    return _numeric(host, port, *more, **options)


if Path("resolver.py").exists():  # in the agents, not in the test
    socket.getaddrinfo = getaddrinfo


class Hostage(hostage.Hostage):
    pass

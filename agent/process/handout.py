"""The messages between an agent and the bootstrap. Each is one msgpack frame.

agent      (version, JOIN, id, digest of the config, address, instance, run already held or "")
bootstrap  (version, WAIT, run, ids still missing)
           (version, ASSIGN, Assignment)
           (version, DISAGREE, its config)
           (version, REFUSE, message, exit code)
           (version, BYE)

An agent repeats JOIN until it is assigned, and once more with the run's id to confirm it.
"""

import hashlib
from typing import Any, Final

from agent.transport.packing import Packer, pack
from agent.transport.wire import PROTOCOL_VERSION

JOIN: Final = "join"
WAIT: Final = "wait"
ASSIGN: Final = "assign"
DISAGREE: Final = "disagree"
REFUSE: Final = "refuse"
BYE: Final = "bye"

REPEAT_SECONDS: Final = 1.0


def encode(verb: str, *details: Any) -> bytes:
    return Packer().pack((PROTOCOL_VERSION, verb, *details))


def digest(fingerprint: dict[str, str]) -> bytes:
    return hashlib.sha256(pack(sorted(fingerprint.items()))).digest()[:8]


def differences(mine: dict[str, str], theirs: dict[str, str], other: str) -> str:
    keys = [key for key in sorted({*mine, *theirs}) if mine.get(key) != theirs.get(key)]
    return "; ".join(
        f"{key} is {mine.get(key, 'unset')} here and {theirs.get(key, 'unset')} {other}"
        for key in keys[:5]
    )

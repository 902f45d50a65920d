"""The messages between an agent and the bootstrap. Each is one msgpack frame.

agent      (version, JOIN, id, digest of the config, address, instance, run already held or "")
           (version, CONFIRM, id, run)
           (version, WITHDRAW, id, digest of the config, instance, reason)
bootstrap  (version, WAIT, run, ids still missing)
           (version, ASSIGN, Assignment)
           (version, DISAGREE, its config)
           (version, REFUSE, message, exit code)
           (version, BYE)

An agent repeats JOIN until it is assigned, and then sends CONFIRM, which has no answer. One that
restarts with saved state sends JOIN with that run's id: BYE means that it is still this run.
One that cannot take part repeats WITHDRAW until BYE. Its reason is a fixed word, so that nothing
from its data file leaves its host.

The large arrays of an assignment follow it as further parts of the message, so none is copied.

The version comes first in every release, and the bootstrap answers any other with REFUSE.
"""

from typing import Any, Final

import xxhash

from agent.arrays import Vector
from agent.transport.curve import Keys
from agent.transport.packing import Packer, pack
from agent.transport.wire import PROTOCOL_VERSION, Bytes

JOIN: Final = "join"
CONFIRM: Final = "confirm"
WITHDRAW: Final = "withdraw"
WAIT: Final = "wait"
ASSIGN: Final = "assign"
DISAGREE: Final = "disagree"
REFUSE: Final = "refuse"
BYE: Final = "bye"

BAD_DATA: Final = "bad data"
INTERRUPTED: Final = "interrupted"
TERMINATED: Final = "terminated"

REPEAT_SECONDS: Final = 1.0
# Both ends hold a shard twice while it travels. A larger one belongs in a file at its site.
MAX_SHARD_BYTES: Final = (1 << 32) - (1 << 10)


def encode(verb: str, *details: Any) -> bytes:
    """The frame for `verb` and its `details`, which are listed above."""
    return Packer().pack((PROTOCOL_VERSION, verb, *details))


def encode_assignment(assignment: Any) -> list[Bytes]:
    """The parts of the message that hands over `assignment`."""
    arrays: list[Vector] = []
    head = Packer(arrays).pack((PROTOCOL_VERSION, ASSIGN, assignment))
    return [head, *(array.data.cast("B") for array in arrays)]


def with_keys(fingerprint: dict[str, str], keys: Keys | None) -> dict[str, str]:
    """`fingerprint` with a checksum of the agents' public `keys`, if there are any.

    Two neighbours with different lists of keys would each take the other for dead.
    """
    if keys is None:
        return fingerprint
    import hashlib  # it loads OpenSSL, a tenth of an agent's memory

    checksum = hashlib.sha256("".join(keys.agents).encode()).hexdigest()[:8]
    relay = {"security.relay_key": keys.relay} if keys.relay else {}
    return {**fingerprint, "the checksum of security.agent_keys": checksum, **relay}


def digest(fingerprint: dict[str, str]) -> bytes:
    """Eight bytes that stand for `fingerprint` in a request."""
    return xxhash.xxh3_64_digest(pack(sorted(fingerprint.items())))


def differences(mine: dict[str, str], theirs: dict[str, str], other: str) -> str:
    """Name up to five keys on which two fingerprints differ. Empty if they agree.

    `mine` is said to be "here", and `other` says where `theirs` is.
    """
    keys = [key for key in sorted({*mine, *theirs}) if mine.get(key) != theirs.get(key)]
    return "; ".join(
        f"{key} is {mine.get(key, 'unset')} here and {theirs.get(key, 'unset')} {other}"
        for key in keys[:5]
    )

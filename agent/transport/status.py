"""The two unsequenced messages: where a link's streams stand, and that the run has failed."""

from typing import Final, NamedTuple

from agent.errors import BadMessage
from agent.transport.packing import pack, unpack
from agent.transport.wire import Bytes

ASK: Final = 1  # answer this
ANSWER: Final = 2
RESEND: Final = 4  # send again all that I have not received
SUSPECT: Final = 8  # what I sent may be lost, so do not wait for it
REJOINING: Final = 16  # I have restarted, and do not know yet whether my run is still on
DONE: Final = 32  # I have my result and need nothing more

_LONGEST_NOTICE = 1 << 20


class Status(NamedTuple):
    flags: int
    probe: int
    """Nonzero when the asker is timing the round trip; the answer repeats it."""
    sent_direct: int
    sent_published: int
    oldest_direct: int
    oldest_published: int
    received_direct: int
    received_published: int
    saved_direct: int
    saved_published: int
    address: str
    """Where the sender listens, if that has changed since the bootstrap."""


class Abort(NamedTuple):
    message: str
    exit_code: int
    missing: tuple[int, ...]
    """The agents that fell silent, if that is the cause."""


def encode(notice: Status | Abort) -> bytes:
    return pack(tuple(notice))


def decode_status(body: Bytes) -> Status:
    match _fields(body):
        case (*numbers, str(address)) if len(numbers) == 10 and all(map(_is_count, numbers)):
            return Status._make((*numbers, address))
    raise BadMessage("malformed status")


def decode_abort(body: Bytes) -> Abort:
    match _fields(body):
        case (str(message), 1 | 2 as code, tuple(missing)) if all(map(_is_count, missing)):
            return Abort(message, int(code), missing)
    raise BadMessage("malformed abort")


def _fields(body: Bytes) -> object:
    return unpack(body) if len(body) <= _LONGEST_NOTICE else None


def _is_count(value: object) -> bool:
    return type(value) is int and 0 <= value < 1 << 32

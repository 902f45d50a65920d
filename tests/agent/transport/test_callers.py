"""What a caller can do to an agent's listening socket, which each test opens on loopback."""

import contextlib
import socket

import pytest

from agent.transport import wire
from agent.transport.address import Address
from agent.transport.delivery import Delivery
from agent.transport.sockets import Sockets
from coordinator_bootstrap.config.security import fresh_keys
from tests.agent.transport.pair import TAG, frame
from tests.agent.transport.test_zeromq import next_arrival
from tests.support import wait_until

SIGNATURE = b"\xff" + bytes(8) + b"\x7f"


@pytest.fixture
def link():
    """Agents 1 and 0 under CURVE, and where 0 listens."""
    _, keys = fresh_keys(2)
    with (
        contextlib.closing(Sockets(1, keys[1])) as sender,
        contextlib.closing(Sockets(0, keys[0])) as receiver,
    ):
        receiver.authenticator.allow({1: keys[1].public})
        address = receiver.listen(Address("127.0.0.1"))
        sender.introduce({0: str(address)})
        yield sender, receiver, address


def greeting(mechanism):
    return SIGNATURE + b"\x03\x01" + mechanism.ljust(52, b"\0")


KEYLESS = {
    "a handshake frame of 200 MiB": greeting(b"CURVE") + b"\x06" + (200 << 20).to_bytes(8),
    "a handshake frame of 128 KiB": greeting(b"CURVE") + b"\x06" + (128 << 10).to_bytes(8),
    "parts for a handshake": greeting(b"CURVE") + b"\x01\x02ok" * 100,
    "a short hello": greeting(b"CURVE") + b"\x04\x06\x05HELLO",
    "no encryption": greeting(b"NULL") + b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB\x00\x02ok",
    "ZMTP 2": SIGNATURE + b"\x01\x01\x00\x00\x00\x02ok",
    "ZMTP 1": b"\x01\x00\x03\x00ok",
}


@pytest.mark.parametrize("opening", KEYLESS.values(), ids=KEYLESS)
def test_a_caller_with_no_key_is_hung_up_on_and_harms_nobody(link, opening):
    sender, receiver, address = link
    # Shorter than the 30 s after which ZeroMQ ends any handshake.
    with socket.create_connection(address, 20) as raw, contextlib.suppress(ConnectionError):
        raw.sendall(opening)
        while raw.recv(4096):
            pass
    sender.send(0, b"sound")
    assert next_arrival(sender, receiver) == (b"sound", 1)


@pytest.mark.parametrize("size", [1 << 16, (1 << 16) + 1, 1 << 17, (20 << 20) + 300])
def test_large_messages_arrive_whole_and_proven(link, size):
    sender, receiver, _ = link
    message = (bytes(range(251)) * (size // 251 + 1))[:size]
    sender.send(0, message)
    sender.send(0, b"next")
    content, proven = next_arrival(sender, receiver)
    assert (bytes(content) == message, proven) == (True, 1)
    assert next_arrival(sender, receiver) == (b"next", 1)


def test_each_part_is_counted():
    assert wire.link_overhead(2 * wire.PART_BYTES + 1, encrypted=True) == 42 + 42 + 35
    assert wire.link_overhead(2 * wire.PART_BYTES + 1, encrypted=False) == 9


@pytest.mark.parametrize("kind", [wire.VECTORS, wire.STATUS, wire.ABORT, wire.MEMBERS])
def test_a_key_cannot_speak_for_another_neighbour(link, kind):
    sender, receiver, _ = link
    delivery = Delivery(0, [1, 2], TAG, receiver)
    sender.send(0, frame(kind=kind, sender=2))
    content, proven = next_arrival(sender, receiver)
    delivery.accept(content, 0.0, proven)
    assert delivery.dropped == {"wrong sender": 1}


def test_a_neighbour_that_announces_no_address_does_not_end_the_agent(link):
    sender, receiver, _ = link
    sender.redial(0, "10.1:5")
    sender.send(0, b"sound")
    assert next_arrival(sender, receiver)[0] == b"sound"


def test_a_complaint_goes_back_along_the_connection(link):
    sender, receiver, _ = link
    sender.send(0, b"hello")
    next_arrival(sender, receiver)
    receiver.complain(5, "meant for another")
    receiver.complain(1, "there:1: \x1b" + "x" * 5000)
    wait_until(lambda: receiver.receive(0.01) or sender.notice_reconnects() or sender.complaints)
    assert sender.complaints[0][1].startswith("there:1: xxx")

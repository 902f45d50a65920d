"""What the transport takes for granted of ZeroMQ, tried on loopback."""

import socket

import pytest
import zmq

from agent.transport import wire
from agent.transport.address import Address
from agent.transport.sockets import Sockets
from coordinator_bootstrap.config.security import fresh_keys
from tests.support import wait_until

LOOPBACK = Address("127.0.0.1")


@pytest.fixture
def agent():
    """Opens an agent's sockets, and returns them with their address."""
    opened = []

    def open_one(me, keys=None, at=LOOPBACK):
        opened.append(Sockets(me, keys))
        return opened[-1], opened[-1].listen(at)

    yield open_one
    for sockets in opened:
        if not sockets.context.closed:
            sockets.close()


@pytest.fixture
def publisher():
    with zmq.Context() as context, context.socket(zmq.XPUB) as sock:
        sock.linger, sock.rcvtimeo = 0, 60_000
        yield sock


def next_arrival(sender, receiver):
    return wait_until(lambda: sender.receive(0.01) or receiver.receive(0.01))


def test_a_publisher_drops_what_precedes_the_subscription(agent, publisher):
    receiver, address = agent(1)
    publisher.send(b"too early")
    publisher.connect(f"tcp://{address}")
    wait_until(lambda: receiver.receive(0.01) or publisher.poll(0))
    assert [publisher.recv(), publisher.recv()] == [b"\x01", b"\x01\x01\x00"]
    publisher.send(b"in time")
    assert receiver.receive(60) == (b"in time", None)


def test_frames_wait_for_a_late_reader_and_reach_each_reader_once(agent):
    (sender, _), (early, here), (late, there) = agent(0), agent(1), agent(10)
    late.close()
    sender.introduce({1: str(here), 10: str(there)})
    sender.set_audience((1, 10))
    sender.publish(b"all")
    sender.send(10, b"ten")
    sender.send(1, b"one")
    assert next_arrival(sender, early)[0] == b"one"
    assert sender.holds_frames_for() == {10}
    late, _ = agent(10, at=there)
    assert {next_arrival(sender, late)[0] for _ in range(2)} == {b"all", b"ten"}
    assert next_arrival(sender, early)[0] == b"all"
    assert early.receive(0.05) is None and late.receive(0.05) is None


def test_a_reconnect_is_reported_and_what_was_sent_meanwhile_may_be_gone(agent):
    (sender, _), (receiver, address) = agent(0), agent(1)
    connections = []
    sender.on_connect = lambda peer, size, again: connections.append((peer, again))
    sender.introduce({1: str(address)})
    sender.send(1, b"first")
    next_arrival(sender, receiver)
    sender.send(1, b"unread")
    wait_until(lambda: receiver._inbox.poll(10))
    receiver.close()
    receiver, _ = agent(1, at=address)
    wait_until(lambda: receiver.receive(0.01) or sender.notice_reconnects() or connections[1:])
    assert connections == [(1, False), (1, True)]
    sender.send(1, b"next")
    assert next_arrival(sender, receiver)[0] == b"next"


def test_a_resend_of_many_frames_is_not_cut_at_a_high_water_mark(agent):
    (sender, _), (receiver, address) = agent(0), agent(1)
    sender.introduce({1: str(address)})
    frames = [number.to_bytes(400) for number in range(20_000)]
    for frame in frames:
        sender.send(1, frame)
    assert next_arrival(sender, receiver)[0] == frames[0]
    assert all(receiver.receive(60)[0] == frame for frame in frames[1:])


def test_an_oversized_frame_costs_its_sender_the_connection_and_nobody_else(agent):
    (sender, _), (receiver, address) = agent(0), agent(1)
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(52, b"\0")
    ready = b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB"
    with socket.create_connection(address, timeout=60) as raw:
        raw.sendall(greeting)
        heard = b""
        while len(heard) < 64:
            heard += raw.recv(4096)
        raw.sendall(ready + b"\x00\x02ok")
        assert receiver.receive(60)[0] == b"ok"
        raw.sendall(b"\x02" + (2 * wire.MAX_MESSAGE_BYTES).to_bytes(8))
        while raw.recv(4096):
            pass
    sender.introduce({1: str(address)})
    sender.send(1, b"sound")
    assert next_arrival(sender, receiver)[0] == b"sound"


def test_curve_proves_the_sender_and_admits_only_listed_keys(agent):
    _, keys = fresh_keys(3)
    (listed, _), (receiver, address), (unlisted, _) = (agent(i, keys[i]) for i in range(3))
    receiver.authenticator.allow({0: keys[0].public})
    for sender in (unlisted, listed):
        sender.introduce({1: str(address)})
        sender.send(1, b"hello")
    assert next_arrival(listed, receiver) == (b"hello", 0)
    wait_until(lambda: receiver.authenticator.refused)
    assert unlisted.receive(0.05) is None and receiver.receive(0.05) is None


def test_closing_does_not_wait_for_a_peer_that_is_gone(agent):
    (sender, _), (gone, address) = agent(0), agent(1)
    gone.close()
    sender.introduce({1: str(address)})
    sender.send(1, b"never")
    sender.close(flush_seconds=0.1)
    assert sender.context.closed


def test_a_name_that_a_restarted_peer_announces_is_looked_up_again(agent, monkeypatch):
    (sender, _), (before, old), (after, new) = agent(0), agent(1), agent(1)
    monkeypatch.setattr(Address, "resolve", lambda _: old)
    sender.introduce({1: "peer:1"})
    sender.send(1, b"first")
    assert next_arrival(sender, before)[0] == b"first"
    monkeypatch.setattr(Address, "resolve", lambda _: new)

    def has_hung_up():
        sender.redial(1, "peer:1")
        sender.notice_reconnects()
        return 1 not in sender._direct

    wait_until(has_hung_up)
    sender.send(1, b"second")
    assert next_arrival(sender, after)[0] == b"second"


def test_a_batch_ends_when_full_at_a_notice_or_in_silence(agent):
    (sender, _), (receiver, address) = agent(0), agent(1)
    sender.introduce({1: str(address)})
    vectors = wire.frame(bytes(8), wire.VECTORS | wire.PUBLISHED, 0, 0, 0)
    notice = wire.frame(b"", wire.STATUS, 0, 0, 0)
    for frame in (*[vectors] * 5, notice, vectors):
        sender.send(1, frame)
    next_arrival(sender, receiver)
    assert receiver.receive_batch(60, 2) == [(vectors, None)] * 2
    assert receiver.receive_batch(60, 9) == [(vectors, None)] * 2 + [(notice, None)]
    assert wait_until(lambda: receiver.receive_batch(0.05, 9)) == [(vectors, None)]
    assert receiver.receive_batch(0.05, 9) == []

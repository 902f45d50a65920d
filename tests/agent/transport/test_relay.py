"""The relay and the tunnel, on real sockets in one process."""

import contextlib
import dataclasses
import random
import socket
import threading

import pytest
import zmq

from agent.transport.address import OUTBOUND_ONLY, Address
from agent.transport.relay import frames
from agent.transport.relay.channel import Channel
from agent.transport.relay.frames import CHUNK_BYTES, WINDOW, Frame
from agent.transport.relay.server import QUEUED_PER_NEIGHBOUR, Relay
from agent.transport.relay.tunnel import Tunnel
from agent.transport.sockets import Sockets
from coordinator_bootstrap.config.security import fresh_keys
from tests.support import free_port, wait_until

PATH_OF_THREE = [(1,), (0, 2), (1,)]


class Network:
    """A relay on a thread, which shows the test each frame and lets it change that."""

    def __init__(self, cleanup):
        self.cleanup, self.address = cleanup, Address("127.0.0.1", free_port())
        self.own, keys = fresh_keys(3)
        self.keys = [dataclasses.replace(key, relay=self.own.public) for key in keys]
        self.said, self.seen, self.change = [], [], lambda frame: frame
        self.start()
        cleanup.callback(self.stop)

    def start(self):
        relay = Relay(self.own, PATH_OF_THREE, self.said.append)
        relay.listen(self.address)
        handle, self._stopped = relay._handle, threading.Event()

        def watch(connection, sender, frame):
            self.seen.append(frame)
            if changed := self.change(frame):
                handle(connection, sender, changed)

        def serve():
            with contextlib.closing(relay):
                while not self._stopped.is_set():
                    relay.carry()

        relay._handle = watch
        self._thread = threading.Thread(target=serve)
        self._thread.start()

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def agent(self, me, neighbours=None, keys=None):
        keys, neighbours = keys or self.keys[me], neighbours or PATH_OF_THREE[me]
        sockets = Sockets(me, keys)
        self.cleanup.callback(lambda: sockets.context.closed or sockets.close())
        sockets.authenticator.allow({peer: keys.agents[peer] for peer in neighbours})
        sockets.use_tunnel(Tunnel(self.address, keys))
        sockets.introduce(dict.fromkeys(neighbours, str(OUTBOUND_ONLY)))
        return sockets

    def bare_client(self, me):
        """Connected under an agent's key, with no tunnel behind it."""
        context = self.cleanup.enter_context(zmq.Context())
        sock = self.cleanup.enter_context(context.socket(zmq.DEALER))
        sock.linger, sock.rcvtimeo, sock.rcvhwm, sock.rcvbuf = 0, 30_000, 1, CHUNK_BYTES
        self.keys[me].call(sock, self.own.public)
        sock.connect(f"tcp://{self.address}")
        sock.send(Frame(frames.HELLO).encode())
        assert frames.decode(sock.recv()).kind == frames.HELLO
        return sock


@pytest.fixture
def network():
    with contextlib.ExitStack() as cleanup:
        yield Network(cleanup)


def next_arrival(sender, receiver):
    frame, proven = wait_until(lambda: sender.receive(0.0) or receiver.receive(0.01), 30)
    return bytes(frame), proven


def first_after_repeats(sender, receiver, message):
    """As the delivery layer would, send `message` until something arrives."""

    def attempt():
        sender.send(1, message)
        return sender.receive(0.0) or receiver.receive(0.05)

    return bytes(wait_until(attempt, 30)[0])


def test_messages_arrive_whole_under_their_senders_key_and_the_relay_sees_none(network):
    zero, one = network.agent(0), network.agent(1)
    draw = random.Random(1).randbytes
    messages = [draw(size) for size in (24, CHUNK_BYTES, 5 * WINDOW * CHUNK_BYTES, 40)]
    for message in messages:
        zero.send(1, message)
    assert [next_arrival(zero, one) for _ in messages] == [(message, 0) for message in messages]
    seen = b"".join(frame.chunk for frame in network.seen)
    assert not any(message[:16] in seen for message in messages)
    tallies = [agent.tunnel.connection.traffic for agent in (zero, one)]
    wait_until(lambda: sum(tally.carried_bytes for tally in tallies) == len(seen), 5)
    assert sum(map(len, messages)) < tallies[0].carried_bytes < tallies[0].wire_bytes


@pytest.mark.parametrize("fault", ["changed", "lost"])
def test_a_damaged_chunk_is_never_delivered_and_the_link_recovers(network, fault):
    zero, one = network.agent(0), network.agent(1)
    assert first_after_repeats(zero, one, b"before") == b"before"
    damaged = threading.Event()

    def damage(frame):
        if len(frame.chunk) < 1000 or damaged.is_set():
            return frame
        damaged.set()
        flipped = frame.chunk[:-1] + bytes([frame.chunk[-1] ^ 1])
        return frame._replace(chunk=flipped) if fault == "changed" else None

    network.change = damage
    zero.send(1, bytes(2000))
    assert damaged.wait(30)
    zero.send(1, b"before")
    while (found := first_after_repeats(zero, one, b"after")) != b"after":
        assert found == b"before"


def test_links_come_back_with_the_relay(network):
    zero, one = network.agent(0), network.agent(1)
    zero.send(1, b"before")
    assert next_arrival(zero, one) == (b"before", 0)
    network.stop()
    wanted = f"the relay {network.address}: connection refused"
    wait_until(lambda: zero.obstacle(1, False) == wanted, 30)
    network.start()
    assert first_after_repeats(zero, one, b"after") == b"after"


def test_what_is_sent_just_before_closing_arrives(network):
    zero, one = network.agent(0), network.agent(1)
    zero.send(1, b"first")
    next_arrival(zero, one)
    zero.send(1, last := bytes(3 * WINDOW * CHUNK_BYTES))
    zero.close(flush_seconds=30)
    assert one.receive(30.0)[0] == last


def test_only_neighbours_are_connected(network):
    zero, two = network.agent(0, [1, 2]), network.agent(2, [0, 1])
    for peer, reason in {1: "is not connected", 2: "the two are not neighbours"}.items():
        zero.send(peer, b"hello")
        wait_until(lambda p=peer, r=reason: r in (zero.obstacle(p, False) or ""), 30)
    assert two.tunnel.connection.traffic.carried_bytes == 0


def test_only_the_runs_keys_are_admitted(network):
    other_run = dataclasses.replace(fresh_keys(3)[1][0], relay=network.own.public)
    stranger = network.agent(0, keys=other_run)
    wait_until(lambda: stranger.tunnel.connection.is_refused, 30)
    wait_until(lambda: any("Refused 127.0.0.1" in line for line in network.said), 30)
    assert not network.seen


def test_an_agent_talks_only_to_the_holder_of_the_relays_key(network):
    keys = dataclasses.replace(network.keys[0], relay=fresh_keys(0)[0].public)
    zero = network.agent(0, keys=keys)
    wait_until(lambda: "security.relay_key" in (zero.obstacle(1, False) or ""), 30)
    assert not network.seen


def test_the_relay_holds_little_for_an_agent_that_does_not_read_and_serves_the_rest(network):
    zero, _, two = map(network.bare_client, range(3))
    for malformed in (b"", b"short", Frame(99, 1).encode()):
        zero.send(malformed)
    chunk, in_the_kernel = Frame(frames.DATA, 1, 7, chunk=bytes(CHUNK_BYTES)).encode(), 200
    for _ in range(2 * QUEUED_PER_NEIGHBOUR + in_the_kernel):
        zero.send(chunk)
    assert frames.decode(zero.recv()) == Frame(frames.ABSENT, 1, 7)
    two.send(Frame(frames.PING).encode())
    assert frames.decode(two.recv()).kind == frames.PING


@pytest.fixture
def ends():
    """A channel, the other end of its local socket, and the frames that it has sent."""
    (local, other), sent = socket.socketpair(), []
    with local, other:
        yield Channel(local, 1, 7, sent.append), other, sent


def test_a_channel_sends_no_more_than_its_credit(ends):
    channel, other, sent = ends
    for _ in range(3 * WINDOW):
        other.send(b"x")
        channel.on_ready()
    assert len(sent) == WINDOW and not channel.awaited_events
    channel.on_data(Frame(frames.DATA, taken=1))
    channel.on_ready()
    assert b"".join(frame.chunk for frame in sent) == b"x" * 3 * WINDOW


def test_a_channel_closes_rather_than_hold_more_than_its_window(ends):
    channel, _, sent = ends
    for number in range(10 * WINDOW):
        channel.on_data(Frame(frames.DATA, sent=number, chunk=bytes(CHUNK_BYTES)))
        if channel.is_closed:
            break
    assert number >= WINDOW and sent[-1].kind == frames.CLOSE


def test_an_idle_channel_repeats_its_counts_so_that_a_lost_last_chunk_shows(ends):
    channel, other, sent = ends
    other.send(b"x")
    channel.on_ready()
    for now in range(7):
        channel.tick(now)
    assert sent[1:] == [Frame(frames.DATA, 1, 7, sent=1)]
    channel.on_data(sent[1])
    assert channel.is_closed

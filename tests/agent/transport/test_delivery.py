"""Delivery and supervision, against a neighbour that misbehaves."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import RunError
from agent.transport import status, wire
from agent.transport.delivery import Delivery
from agent.transport.status import Abort
from tests.agent.transport.pair import TAG, Listener, frame, status_frame

BAD = {
    "short": (b"abc", "truncated"),
    "cut": (frame(bytes(16))[4:], "wrong run or length"),
    "other run": (frame(tag=1), "wrong run or length"),
    "other version": (frame()[:-1] + b"\x09", "wrong version"),
    "stranger": (frame(sender=7), "wrong sender"),
    "far ahead": (frame(sequence=2**31), "out of order"),
    "unknown kind": (frame(kind=99), "malformed"),
    "garbled status": (frame(b"\xc1", wire.STATUS), "malformed"),
    "bad address": (status_frame(address="no such; host"), "malformed"),
    "bad port": (status_frame(address="127.0.0.1:99999"), "malformed"),
    "unsent frames confirmed": (status_frame(received_direct=9, saved_direct=9), "malformed"),
    "unseen frames forgotten": (status_frame(sent_direct=9, oldest_direct=9), "malformed"),
    "absurd count": (status_frame(sent_published=2**31), "malformed"),
}


@pytest.mark.parametrize(("bad", "reason"), BAD.values(), ids=BAD)
def test_a_bad_frame_is_counted_and_is_no_sign_of_life(bad, reason):
    listener = Listener()
    listener.hear(bad)
    assert listener.delivery.dropped == {reason: 1}
    assert not (listener.peer.direct.ready or listener.dialled or listener.supervisor.failure)
    listener.wait(9, hearing=bad)
    assert listener.supervisor.failure.missing == (1,)


def test_a_replayed_frame_is_no_sign_of_life_but_an_answer_is():
    deaf, answered = Listener(), Listener()
    deaf.wait(10, hearing=frame())
    answered.wait(100, hearing=status_frame(flags=status.ANSWER))
    assert deaf.supervisor.failure and not answered.supervisor.failure


def test_a_key_speaks_for_its_own_agent_only():
    listener = Listener()
    listener.hear(frame(), proven=2)
    assert listener.delivery.dropped == {"wrong sender": 1}


def test_an_agent_that_was_paused_itself_accuses_nobody():
    listener = Listener()
    listener.wait(2)
    listener.supervisor.tick(listener.now + 100, 1, 100.0)
    assert not listener.supervisor.failure


def test_a_neighbour_that_said_goodbye_can_still_be_lost():
    listener = Listener()
    listener.hear(status_frame(flags=status.DONE))
    listener.wait(10)
    assert listener.supervisor.failure.missing == (1,)


@given(st.permutations([*range(12), *range(12)]))
def test_messages_come_out_once_and_in_order(arrivals):
    listener = Listener()
    for sequence in arrivals:
        listener.hear(frame(bytes([sequence]), sequence=sequence))
    assert [body[0] for _, body in listener.peer.direct.ready] == list(range(12))
    assert listener.delivery.dropped == {"duplicate": 12}


def test_a_flood_is_held_only_up_to_a_bound(monkeypatch):
    monkeypatch.setattr("agent.transport.streams._MOST_WAITING_BYTES", 10_000)
    listener = Listener()
    for sequence in range(100):
        listener.hear(frame(bytes(1000), sequence=sequence))
    assert len(listener.peer.direct.ready) == 11


def test_frames_are_kept_until_the_reader_has_saved_past_them():
    listener = Listener()
    for number in range(5):
        listener.delivery.send(1, wire.VECTORS, bytes([number]), 1)
    listener.hear(status_frame(received_direct=5, saved_direct=2))
    listener.hear(status_frame(flags=status.RESEND, received_direct=2, saved_direct=2))
    assert listener.sent[5:] == listener.sent[2:5] == list(listener.peer.outbox.frames)


def test_a_message_over_the_limit_is_refused_by_its_sender(monkeypatch):
    monkeypatch.setattr(wire, "MAX_MESSAGE_BYTES", 100)
    with pytest.raises(RunError, match="the limit is 100"):
        Listener().delivery.send(1, wire.VECTORS, bytes(100), 100)


def test_any_exception_text_fits_in_an_abort():
    notice = status.decode_abort(status.encode(Abort("\udc80" + "x" * 10**6, 1, ())))
    assert notice.message.startswith("?xxx")


def test_frames_saved_under_an_earlier_protocol_are_accepted_when_sent_again(monkeypatch):
    sender, restarted = (Delivery(1, [0], TAG, Listener()) for _ in range(2))
    sender.send(0, wire.VECTORS, b"12345678", 8)
    monkeypatch.setattr(wire, "PROTOCOL_VERSION", wire.PROTOCOL_VERSION + 1)
    restarted.restore(sender.save())
    reader = Listener()
    reader.hear(*restarted.peers[0].outbox.since(0))
    assert list(reader.peer.direct.ready) == [(wire.VECTORS, b"12345678")]

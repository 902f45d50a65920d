"""One agent's delivery and supervision, with the test as its neighbour."""

from agent.transport import status, wire
from agent.transport.delivery import Delivery
from agent.transport.status import Status
from agent.transport.supervision import Supervisor

TAG = wire.run_tag("this run")


class Listener:
    """Agent 0, whose only neighbour is agent 1."""

    encrypted = False

    def __init__(self, peer_timeout=8.0):
        self.now, self.sent, self.dialled = 100.0, [], []
        self.delivery = Delivery(0, [1], TAG, self)
        self.supervisor = Supervisor(self.delivery, self, lambda: self.now, peer_timeout, 0.0)
        self.peer = self.delivery.peers[1]

    def send(self, peer, frame):
        self.sent.append(frame)

    def redial(self, peer, address=None):
        self.dialled.append(address)

    def hear(self, frame, proven=None):
        self.delivery.accept(frame, self.now, proven)

    def wait(self, seconds, hearing=None):
        since = self.now
        while self.now < since + seconds:
            self.now += self.supervisor.tick_seconds
            if hearing:
                self.hear(hearing)
            self.supervisor.tick(self.now, 1, since)


def frame(body=b"", kind=wire.VECTORS, sequence=0, sender=1, tag=TAG):
    return wire.frame(body, kind, sender, sequence, tag)


def status_frame(**fields):
    return frame(status.encode(Status(*[0] * 10, "")._replace(**fields)), wire.STATUS)

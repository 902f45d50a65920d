"""Collectives over the spanning tree, whose root is agent 0. All of it is control traffic."""

from collections.abc import Callable
from typing import Any, TypeVar

from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.placement import Placement
from agent.transport import wire
from agent.transport.delivery import Delivery
from agent.transport.packing import Packer, unpack

Value = TypeVar("Value")


class Tree:
    def __init__(self, place: Placement, delivery: Delivery) -> None:
        self.parent = place.parent
        self.children = place.children
        self._delivery = delivery

    def reduce(self, own: Value, combine: Callable[[Value, Value], Value]) -> Exchange[Value]:
        """The combination over this agent's subtree: at the root, over everyone."""
        for child in self.children:
            own = combine(own, (yield from self.receive(child)))
        if self.parent is not None:
            self.send((self.parent,), own)
        return own

    def spread(self, value: Value) -> Exchange[Value]:
        """The root's `value`, everywhere."""
        if self.parent is not None:
            value = yield from self.receive(self.parent)
        self.send(self.children, value)
        return value

    def agree(self, own: Value, combine: Callable[[Value, Value], Value]) -> Exchange[Value]:
        """The combination over everyone, everywhere."""
        return (yield from self.spread((yield from self.reduce(own, combine))))

    def send(self, peers: tuple[int, ...], value: Any) -> None:
        if peers:
            packer = Packer()
            body = packer.pack(value)
            for peer in peers:
                self._delivery.send(peer, wire.CONTROL, body, packer.array_bytes)

    def receive(self, peer: int) -> Exchange[Any]:
        ready = self._delivery.peers[peer].direct.ready
        while not ready:
            yield peer
        kind, body = ready.popleft()
        if kind != wire.CONTROL:
            raise BadMessage(
                f"agent {peer} sent a method's message that no step received; "
                "every send needs its receive in the same iteration"
            )
        return unpack(body)

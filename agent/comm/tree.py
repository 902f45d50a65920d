"""Collectives over the spanning tree, whose root is agent 0."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agent.arrays import Matrix
from agent.comm.placement import Placement
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.linalg import balance, symmetric, triangle_of
from agent.transport import wire
from agent.transport.delivery import Delivery
from agent.transport.packing import Packer, unpack

Value = TypeVar("Value")


class Symmetric(NamedTuple):
    """A symmetric matrix in a sum. Only one triangle travels.

    Args:
        matrix: This agent's term.
        rough: Whether seven digits will do, which halves the bytes.
    """

    matrix: Matrix
    rough: bool = False


class Tree:
    """The part of the agent at `place` in the collectives, which go through `delivery`."""

    is_masked = False
    """No agent sees another's terms."""
    state: Any = None
    """What a checkpoint must hold of it."""

    def __init__(self, place: Placement, delivery: Delivery) -> None:
        self.parent = place.parent
        self.children = place.children
        self._delivery = delivery

    def exchange_keys(self) -> Exchange[None]:
        """Before the first sum. Only masked sums need any."""
        yield from ()

    def total(
        self,
        sums: Mapping[str, Any],
        maxima: Mapping[str, float] | None = None,
        as_method: bool = False,
    ) -> Exchange[dict[str, Any]]:
        """Add up named terms over the agents. Only agent 0 gets the totals over everyone.

        All agents must give the same names in the same order, since the names do not travel.

        Args:
            sums: Numbers, arrays and `Symmetric` matrices to add.
            maxima: Numbers of which to take the largest.
            as_method: Count the bytes as the method's, and not as control traffic.
        """
        terms = {**sums, **(maxima or {})}
        # An exact matrix is added up as a triangle, and only agent 0 has a use for the whole.
        sizes = {
            n: len(t.matrix) for n, t in terms.items() if isinstance(t, Symmetric) and not t.rough
        }
        terms |= {name: triangle_of(terms[name].matrix) for name in sizes}
        totals = {name: t.matrix if isinstance(t, Symmetric) else t for name, t in terms.items()}
        for child in self.children:
            received = yield from self.receive(child)
            try:
                for (name, term), packed in zip(terms.items(), received, strict=True):
                    theirs = unpack_term(packed, term)
                    # np.maximum, unlike max, never hides a NaN.
                    combine = np.add if name in sums else np.maximum
                    totals[name] = combine(totals[name], theirs)
            except (TypeError, ValueError):
                raise BadMessage(f"agent {child} sent a sum of the wrong shape") from None
        if self.parent is None:
            totals |= {name: symmetric(totals[name], size) for name, size in sizes.items()}
        else:
            packed = [pack_term(totals[name], term) for name, term in terms.items()]
            self.send((self.parent,), packed, as_method)
        return {name: t.item() if isinstance(t, np.generic) else t for name, t in totals.items()}

    def total_in(self, stage: str, sums: Mapping[str, Any]) -> Exchange[dict[str, Any]]:
        """As `total`, for `sums` whose names mean something else outside this `stage` of a run."""
        totals = yield from self.total({f"{stage} {name}": term for name, term in sums.items()})
        return dict(zip(sums, (totals[f"{stage} {name}"] for name in sums), strict=True))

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

    def hear(self) -> Exchange[Any]:
        """What the root spreads, at an agent that has nothing to put in its place."""
        unknown: Any = None
        return (yield from self.spread(unknown))

    def agree(self, own: Value, combine: Callable[[Value, Value], Value]) -> Exchange[Value]:
        """The combination over everyone, everywhere."""
        return (yield from self.spread((yield from self.reduce(own, combine))))

    def send(self, peers: tuple[int, ...], value: Any, as_method: bool = False) -> None:
        """Send `value` to `peers`. It counts as control traffic unless `as_method`."""
        if peers:
            packer, kind = Packer(), wire.SUMS if as_method else wire.CONTROL
            body = packer.pack(value)
            for peer in peers:
                self._delivery.send(peer, kind, body, packer.array_bytes)

    def receive_from_any(
        self, peers: Iterable[int], is_awaited: Callable[[Any], bool]
    ) -> Exchange[tuple[int, Any]]:
        """Whichever of `peers` next sends a value that `is_awaited`, and that value.

        Only one such value may be on its way, or a restart could take another.
        """
        queues = {peer: self._delivery.queue(peer) for peer in peers}
        while True:
            for peer, ready in queues.items():
                if ready and ready[0][0] == wire.CONTROL and is_awaited(unpack(ready[0][1])):
                    return peer, unpack(ready.popleft()[1])
            yield None

    def receive(self, peer: int) -> Exchange[Any]:
        """The next value that `peer` sent with `send`."""
        kind, body = yield from self._delivery.take(peer)
        if kind not in (wire.CONTROL, wire.SUMS):
            raise BadMessage(
                f"agent {peer} sent a method's message that no step received; "
                "every send needs its receive in the same iteration"
            )
        return unpack(body)


def pack_term(total: Any, term: Any) -> Any:
    """`total` as it travels, where `term` is this agent's part of it. A matrix goes roughly."""
    if not isinstance(term, Symmetric):
        return total if isinstance(total, np.ndarray) else total or 0  # 0 takes a byte, 0.0 nine
    # The diagonal keeps its range, so that columns of any scale can stand side by side.
    above = balance(total)[0][np.triu_indices(len(total), 1)]
    return np.diag(total).copy(), above.astype(np.float32)


def unpack_term(packed: Any, term: Any) -> Any:
    """The inverse of `pack_term`. Raises ValueError unless it has the shape of `term`."""
    if not isinstance(term, Symmetric):
        if np.shape(packed) != np.shape(term):
            raise ValueError
        return packed
    size = len(term.matrix)
    diagonal, above = packed
    upper, scale = np.zeros((size, size)), balance(np.diag(diagonal))[1]
    upper[np.triu_indices(size, 1)] = above
    return (upper + upper.T) * scale * scale[:, None] + np.diag(diagonal)

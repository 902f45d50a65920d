"""The world as a method sees it: one agent, its objective and its neighbours."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from agent import chance
from agent.arrays import Vector
from agent.compression import CompressionSpec
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.objectives.objective import Objective
from agent.placement import Placement, Weights
from agent.transport import wire
from agent.transport.delivery import Delivery
from agent.transport.packing import Packer, unpack
from agent.transport.streams import Message
from agent.transport.wire import Bytes
from agent.tree import Tree

_FLOAT64 = np.dtype(np.float64)


@dataclass(slots=True)
class Effort:
    """The method's cost in the papers' units."""

    vectors: int = 0
    """Model-sized arrays, once per receiver."""
    transmissions: int = 0
    """Messages with content, counting a broadcast once."""
    link_cost: float = 0.0
    """Each transmission at the cost of the dearest link that it crosses."""


@dataclass(frozen=True)
class SavedAgent:
    origin: Vector
    iteration: int
    round: int
    effort: Effort
    gradient_evaluations: int
    tilt: Vector | None
    anchor: tuple[Vector, float] | None


class Agent:
    def __init__(
        self,
        place: Placement,
        objective: Objective,
        delivery: Delivery,
        seed: int,
        tolerance: float,
        compression: CompressionSpec,
    ) -> None:
        self.id = place.id
        self.place = place
        self.graph = place.graph
        self.neighbours = place.neighbours
        self.objective = objective
        self.seed = seed
        self.tolerance = tolerance
        self.compression = compression
        self.tree = Tree(place, delivery)
        self.origin: Vector = np.zeros(objective.dimension)
        """Where to start. It is not always zero: a run that is tuned anew restarts from here."""
        self.iteration = 0
        """The one under way, counted from 1 since the last start."""
        self.round = 0
        """Mixing rounds so far."""
        self.effort = Effort()
        self._delivery = delivery
        self._links = {link.peer: link for link in place.links}
        self._unit_costs = not place.move_every and all(link.cost == 1 for link in place.links)
        self._fixed_row = np.array(place.weights[0].of_sources)

    def restart(self, origin: Vector) -> None:
        self.origin, self.iteration = origin, 0

    # Chance and links

    def draw(self, *keys: int) -> float:
        """Uniform on [0, 1), and the same on every agent that gives the same keys."""
        return chance.draw(self.seed, chance.METHOD, *keys)

    def link_is_up(self, peer: int, when: int) -> bool:
        failure = self._links[peer].failure
        low, high = min(self.id, peer), max(self.id, peer)
        return (
            not failure or chance.draw(self.seed, chance.LINK_FAILURE, low, high, when) >= failure
        )

    def link_cost(self, peer: int) -> float:
        """Now. A move puts every agent at a new place in the unit square."""
        every = self.place.move_every
        moves = max(self.iteration - 1, 0) // every if every else 0
        if not moves:
            return self._links[peer].cost
        here, there = (
            [chance.draw(self.seed, chance.POSITION, agent, moves, axis) for axis in (0, 1)]
            for agent in (self.id, peer)
        )
        return math.dist(here, there) ** 2

    # Mixing

    @overload
    def mix(self, vector: Vector, /) -> Exchange[Vector]: ...
    @overload
    def mix(self, a: Vector, b: Vector, /, *more: Vector) -> Exchange[tuple[Vector, ...]]: ...
    def mix(self, *vectors: Vector) -> Exchange[Any]:
        """One round of W: each vector's weighted mean with the neighbours', all in one message."""
        self.round += 1
        flat = vectors[0] if len(vectors) == 1 else np.concatenate(vectors)
        if flat.dtype != _FLOAT64 or not flat.flags.c_contiguous:
            flat = np.ascontiguousarray(flat, _FLOAT64)
        body = flat.data.cast("B")
        varying = self.graph.varying
        if varying:
            weights = self._weights_this_round()
            row = np.array(weights.of_sources)
            for peer in weights.targets:
                self._delivery.send(peer, wire.VECTORS, body, len(body))
        else:
            weights, row = self.place.weights[0], self._fixed_row
            self._delivery.publish(wire.VECTORS, body, len(body))
        self._spend(weights.targets, min(len(vectors), flat.size // self.objective.dimension))

        peers, bodies = self._delivery.peers, []
        for peer in weights.sources:
            ready = (peers[peer].direct if varying else peers[peer].published).ready
            while not ready:
                yield peer
            kind, theirs = ready.popleft()
            if kind != wire.VECTORS or len(theirs) != len(body):
                raise BadMessage(f"agent {peer} sent a message of the wrong shape")
            bodies.append(theirs)
        mixed = _weighted_sum(weights.own, flat, row, bodies)
        return mixed if len(vectors) == 1 else _split(mixed, vectors)

    def _weights_this_round(self) -> Weights:
        choices = self.place.weights
        drawn = choices[int(chance.draw(self.seed, chance.MATRIX, self.round) * len(choices))]
        up = {peer for peer in self.neighbours if self.link_is_up(peer, self.round)}
        sources = {p: w for p, w in zip(drawn.sources, drawn.of_sources, strict=True) if p in up}
        targets = dict(zip(drawn.targets, drawn.of_targets, strict=True))
        # What a failed link would have carried away stays here, so every column still sums to one.
        own = drawn.own + sum(targets.pop(peer) for peer in drawn.targets if peer not in up)
        return Weights(own, (*sources,), (*sources.values(),), (*targets,), (*targets.values(),))

    # Single messages. Values are arrays or numbers.

    def publish(self, *values: Any) -> None:
        """To the method's audience, over PUB/SUB."""
        self._delivery.publish(*self._encode(values, self._delivery.audience))

    def hear(self, peer: int) -> Exchange[tuple[Any, ...]]:
        """What `peer` published next."""
        ready = self._delivery.peers[peer].published.ready
        while not ready:
            yield peer
        return self._decode(peer, ready.popleft())

    def send(self, peers: int | Iterable[int], *values: Any) -> None:
        """To one neighbour, or to several as one transmission."""
        readers = (peers,) if isinstance(peers, int) else tuple(peers)
        message = self._encode(values, readers)
        for peer in readers:
            self._delivery.send(peer, *message)

    def receive(self, peer: int) -> Exchange[tuple[Any, ...]]:
        """What `peer` sent to us next."""
        ready = self._delivery.peers[peer].direct.ready
        while not ready:
            yield peer
        return self._decode(peer, ready.popleft())

    def pass_token(self, peer: int, token: tuple[Any, ...], iteration: int) -> None:
        kind, body, payload = self._encode(token, (peer,))
        kind = wire.TOKEN if kind == wire.VECTORS else wire.PACKED_TOKEN
        self._delivery.send(peer, kind, body + iteration.to_bytes(4, "little"), payload)

    def take_token(self, peer: int, message: Message) -> tuple[tuple[Any, ...], int]:
        kind, body = message
        if kind not in (wire.TOKEN, wire.PACKED_TOKEN) or len(body) <= 4:
            raise BadMessage(f"agent {peer} sent something else in place of the token")
        inner = wire.VECTORS if kind == wire.TOKEN else wire.PACKED
        return self._decode(peer, (inner, body[:-4])), int.from_bytes(body[-4:], "little")

    def _encode(self, values: tuple[Any, ...], readers: tuple[int, ...]) -> tuple[int, bytes, int]:
        shape, whole, vectors = self.origin.shape, 0, 0
        for value in values:
            if type(value) is np.ndarray and value.size >= shape[0]:
                vectors += value.size // shape[0]
                whole += value.shape == shape and value.dtype == _FLOAT64
        if values:
            self._spend(readers, vectors)
        if whole == len(values):
            body = values[0].tobytes() if whole == 1 else b"".join(v.tobytes() for v in values)
            return wire.VECTORS, body, len(body)
        packer = Packer()
        body = packer.pack(values)
        numbers = sum(isinstance(value, float) for value in values)
        return wire.PACKED, body, packer.array_bytes + 8 * numbers

    def _decode(self, peer: int, message: Message) -> tuple[Any, ...]:
        kind, body = message
        size = self.origin.size
        if kind == wire.VECTORS and len(body) == 8 * size:
            return (np.frombuffer(body),)
        if kind == wire.VECTORS and len(body) % (8 * size) == 0:
            return tuple(np.frombuffer(body).reshape(-1, size))
        if kind == wire.PACKED and isinstance(values := unpack(body), tuple):
            return values
        raise BadMessage(f"agent {peer} sent a message of the wrong shape")

    def _spend(self, readers: tuple[int, ...], vectors: int) -> None:
        if readers:
            effort = self.effort
            effort.vectors += vectors * len(readers)
            effort.transmissions += 1
            effort.link_cost += 1.0 if self._unit_costs else max(map(self.link_cost, readers))

    # Checkpoints

    def save(self) -> SavedAgent:
        objective = self.objective
        return SavedAgent(
            self.origin,
            self.iteration,
            self.round,
            self.effort,
            objective.gradient_evaluations,
            objective.tilt,
            objective.solver.anchor,
        )

    def restore(self, saved: SavedAgent) -> None:
        self.origin, self.iteration, self.round = saved.origin, saved.iteration, saved.round
        self.effort = saved.effort
        self.objective.gradient_evaluations = saved.gradient_evaluations
        self.objective.tilt = saved.tilt
        self.objective.solver.anchor = saved.anchor


def _weighted_sum(own_weight: float, own: Vector, weights: Vector, bodies: list[Bytes]) -> Vector:
    """Always in neighbour order, so that arrival order cannot change a bit."""
    total = own_weight * own
    if own.nbytes < wire.LARGE_BYTES:
        total += weights.dot(np.frombuffer(b"".join(bodies)).reshape(-1, own.size))
    else:
        for weight, body in zip(weights, bodies, strict=True):
            total += weight * np.frombuffer(body)
    return total


def _split(flat: Vector, like: tuple[Vector, ...]) -> tuple[Vector, ...]:
    parts, start = [], 0
    for vector in like:
        parts.append(flat[start : start + vector.size])
        start += vector.size
    return tuple(parts)

"""The world as a method sees it: one agent, its objective and its neighbours."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from agent import rng
from agent.arrays import Matrix, Vector
from agent.comm.codec import TOKEN, Codec
from agent.comm.mixing import (
    Rows,
    as_body,
    combinations,
    folded,
    row_of,
    split,
    weighted_sum,
    without_failed_links,
)
from agent.comm.placement import Placement, Weights
from agent.comm.tree import Tree
from agent.compression import CompressionSpec
from agent.compression.compressor import EVERYONE, Compressor, CompressorMemory
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.objectives.objective import Objective
from agent.transport import wire
from agent.transport.delivery import Delivery
from agent.transport.streams import Message
from agent.transport.wire import Bytes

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
    compressor: CompressorMemory | None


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
        self.tree = Tree(place, delivery)
        self.origin: Vector = np.zeros(objective.dimension)
        """Where to start. It is not always zero: a run that is tuned anew restarts from here."""
        self.iteration = 0
        """The one under way, counted from 1 since the last start."""
        self.round = 0
        """Mixing rounds so far."""
        self.effort = Effort()
        self._delivery = delivery
        self._shape, self._vector_bytes = self.origin.shape, self.origin.nbytes
        self._links = {link.peer: link for link in place.links}
        self._unit_costs = not place.move_every and all(link.cost == 1 for link in place.links)
        self._fixed_row = row_of(place.weights[0])
        self._folded: tuple[Rows, Matrix] = (), np.zeros(0)
        sources = () if place.graph.varying else place.weights[0].sources
        self._published_queues = [delivery.peers[peer].published.ready for peer in sources]
        self._compressor: Compressor | None = None
        if compression.method != "none":
            self._compressor = Compressor(compression, objective.dimension)
            self.graph = self._compressor.seen_through_damping(place.graph)
        self._codec = Codec(objective.dimension, self._compressor)

    def restart(self, origin: Vector) -> None:
        self.origin, self.iteration = origin, 0
        if self._compressor:
            self._compressor.restart()

    # Chance and links

    def draw(self, *keys: int) -> float:
        """Uniform on [0, 1), and the same on every agent that gives the same keys."""
        return rng.draw(self.seed, rng.METHOD, *keys)

    def link_is_up(self, peer: int, when: int) -> bool:
        failure = self._links[peer].failure
        low, high = min(self.id, peer), max(self.id, peer)
        return not failure or rng.draw(self.seed, rng.LINK_FAILURE, low, high, when) >= failure

    def link_cost(self, peer: int) -> float:
        """Now. A move puts every agent at a new place in the unit square."""
        every = self.place.move_every
        moves = max(self.iteration - 1, 0) // every if every else 0
        if not moves:
            return self._links[peer].cost
        here, there = (
            [rng.draw(self.seed, rng.POSITION, agent, moves, axis) for axis in (0, 1)]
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
        varying, own = self.graph.varying, as_body(vectors)
        weights = self._weights_this_round() if varying else self.place.weights[0]
        self._spend(weights.targets, min(len(vectors), len(own) // self._vector_bytes))
        if self._compressor:
            change = yield from self._compressed_change(self._compressor, weights, vectors)
            mixed = np.frombuffer(own) + change
        else:
            for peer in weights.targets if varying else (EVERYONE,):
                self._post(peer, wire.VECTORS, own, len(own))
            theirs = yield from self._gather(weights.sources, len(own))
            mixed = weighted_sum(row_of(weights) if varying else self._fixed_row, [own, *theirs])
        if len(vectors) > 1:
            return split(mixed, vectors)
        return mixed if vectors[0].ndim == 1 else mixed.reshape(vectors[0].shape)

    def mix_and_combine(self, rows: Rows, *vectors: Vector) -> Exchange[list[Vector]]:
        """One round of W on the first vector, x. Each row then weighs Wx and the given vectors.

        It is `mix` and the arithmetic after it as one matrix product.
        """
        bodies = [as_body((vector,)) for vector in vectors]
        if self._compressor or self.graph.varying:
            mixed = yield from self.mix(vectors[0])
            return combinations(np.array(rows, float), [as_body((mixed,)), *bodies])
        self.round += 1
        weights, own = self.place.weights[0], bodies[0]
        self._spend(weights.targets, min(1, len(own) // self._vector_bytes))
        self._delivery.publish(wire.VECTORS, own, len(own))
        bodies += yield from self._gather(weights.sources, len(own))
        if rows != self._folded[0]:
            self._folded = rows, folded(rows, weights)
        return combinations(self._folded[1], bodies)

    def _weights_this_round(self) -> Weights:
        choices = self.place.weights
        drawn = choices[int(rng.draw(self.seed, rng.MATRIX, self.round) * len(choices))]
        up = {peer for peer in self.neighbours if self.link_is_up(peer, self.round)}
        return without_failed_links(drawn, up)

    def _gather(self, sources: tuple[int, ...], length: int | None) -> Exchange[list[Bytes]]:
        delivery, queues = self._delivery, self._published_queues
        if self.graph.varying:
            queues = [delivery.peers[peer].direct.ready for peer in sources]
        while not all(queues):
            arrivals = delivery.arrivals  # first: another thread may be adding to the queues
            waiting = list(map(len, queues))
            if missing := waiting.count(0):
                delivery.enough_arrivals = arrivals + missing
                yield sources[waiting.index(0)]
        bodies: list[Bytes] = []
        for kind, body in map(deque.popleft, queues):
            if kind != wire.VECTORS or (len(body) != length and length is not None):
                raise BadMessage(f"agent {sources[len(bodies)]} sent a message of the wrong shape")
            bodies.append(body)
        return bodies

    def _compressed_change(
        self, compressor: Compressor, weights: Weights, vectors: tuple[Vector, ...]
    ) -> Exchange[Vector]:
        """γ(W − I) of the replicas: what comes in, less what goes out."""
        slot = compressor.channel("mix", self.iteration)
        outgoing = dict(zip(weights.targets, weights.of_targets, strict=True))
        change = np.zeros(sum(vector.size for vector in vectors))
        for peer, weight in (
            outgoing if self.graph.varying else {EVERYONE: 1 - weights.own}
        ).items():
            body, held = compressor.encode_for_mixing(f"{slot} to {peer}", vectors)
            self._post(peer, wire.VECTORS, body, len(body))
            change -= weight * held
        bodies = yield from self._gather(weights.sources, None)
        for peer, weight, theirs in zip(weights.sources, weights.of_sources, bodies, strict=True):
            change += weight * compressor.decode_for_mixing(f"{slot} from {peer}", theirs, vectors)
        return compressor.damping * change

    # Single messages. Values are arrays or numbers.

    def publish(self, *values: Any) -> None:
        """To the method's audience, over PUB/SUB."""
        self._spend_on(self._delivery.audience, values)
        self._post(EVERYONE, *self._codec.encode(values, "to", EVERYONE, self.iteration))

    def hear(self, peer: int) -> Exchange[tuple[Any, ...]]:
        """What `peer` published next."""
        ready = self._delivery.peers[peer].published.ready
        while not ready:
            yield peer
        return self._codec.decode(ready.popleft(), "published by", peer, self.iteration)

    def send(self, peers: int | Iterable[int], *values: Any) -> None:
        """To one neighbour, or to several as one transmission."""
        readers = (peers,) if isinstance(peers, int) else tuple(peers)
        self._spend_on(readers, values)
        for peer in readers:
            self._post(peer, *self._codec.encode(values, "to", peer, self.iteration))

    def receive(self, peer: int) -> Exchange[tuple[Any, ...]]:
        """What `peer` sent to us next."""
        ready = self._delivery.peers[peer].direct.ready
        while not ready:
            yield peer
        return self._codec.decode(ready.popleft(), "from", peer, self.iteration)

    def pass_token(self, peer: int, token: tuple[Any, ...], iteration: int) -> None:
        count = iteration.to_bytes(4, "little")
        x = token[0] if len(token) == 1 and not self._compressor else None
        if type(x) is np.ndarray and x.dtype is _FLOAT64 and x.shape == self._shape:
            self._delivery.send(peer, wire.TOKEN, x.tobytes() + count, self._vector_bytes)
            self._spend((peer,), 1)
            return
        kind, body, payload = self._codec.encode(token, TOKEN, peer, self.iteration)
        kind = wire.TOKEN if kind == wire.VECTORS else wire.PACKED_TOKEN
        self._delivery.send(peer, kind, body + count, payload)
        self._spend_on((peer,), token)

    def take_token(self, peer: int, message: Message) -> tuple[tuple[Any, ...], int]:
        kind, body = message
        iteration = int.from_bytes(body[-4:], "little")
        if kind == wire.TOKEN and len(body) == self._vector_bytes + 4 and not self._compressor:
            return (np.frombuffer(body[:-4]),), iteration
        if kind not in (wire.TOKEN, wire.PACKED_TOKEN) or len(body) <= 4:
            raise BadMessage(f"agent {peer} sent something else in place of the token")
        inner = wire.VECTORS if kind == wire.TOKEN else wire.PACKED
        return self._codec.decode((inner, body[:-4]), TOKEN, peer, self.iteration), iteration

    def _post(self, peer: int, kind: int, body: Bytes, payload: int) -> None:
        if peer == EVERYONE:
            self._delivery.publish(kind, body, payload)
        else:
            self._delivery.send(peer, kind, body, payload)

    def _spend_on(self, readers: tuple[int, ...], values: tuple[Any, ...]) -> None:
        if values:
            size, vectors = self.origin.size, 0
            for value in values:
                vectors += value.size // size if type(value) is np.ndarray else 0
            self._spend(readers, vectors)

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
            self._compressor.memory if self._compressor else None,
        )

    def restore(self, saved: SavedAgent) -> None:
        self.origin, self.iteration, self.round = saved.origin, saved.iteration, saved.round
        self.effort = saved.effort
        self.objective.gradient_evaluations = saved.gradient_evaluations
        self.objective.tilt = saved.tilt
        self.objective.solver.anchor = saved.anchor
        if self._compressor and saved.compressor:
            self._compressor.memory = saved.compressor

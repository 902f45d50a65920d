"""The arithmetic of one round of W, from one agent's side."""

from collections.abc import Container, Sequence

import numpy as np

from agent.arrays import Vector
from agent.placement import Weights
from agent.transport.wire import LARGE_BYTES, Bytes


def without_failed_links(weights: Weights, up: Container[int]) -> Weights:
    """What a failed link would have carried away stays here, so every column still sums to one."""
    sources = {p: w for p, w in zip(weights.sources, weights.of_sources, strict=True) if p in up}
    targets = dict(zip(weights.targets, weights.of_targets, strict=True))
    own = weights.own + sum(targets.pop(peer) for peer in weights.targets if peer not in up)
    return Weights(own, (*sources,), (*sources.values(),), (*targets,), (*targets.values(),))


def weighted_sum(own_weight: float, own: Vector, weights: Vector, bodies: list[Bytes]) -> Vector:
    """Always in neighbour order, so that arrival order cannot change a bit."""
    total = own_weight * own
    if own.nbytes < LARGE_BYTES:
        total += weights.dot(np.frombuffer(b"".join(bodies)).reshape(-1, own.size))
    else:
        for weight, body in zip(weights, bodies, strict=True):
            total += weight * np.frombuffer(body)
    return total


def split(flat: Vector, like: Sequence[Vector]) -> tuple[Vector, ...]:
    parts, start = [], 0
    for vector in like:
        parts.append(flat[start : start + vector.size])
        start += vector.size
    return tuple(parts)

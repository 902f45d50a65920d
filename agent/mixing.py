"""The arithmetic of one round of W, from one agent's side."""

from collections.abc import Container, Sequence

import numpy as np

from agent.arrays import Vector
from agent.placement import Weights
from agent.transport.wire import LARGE_BYTES, Bytes

_BLOCK = 1 << 15  # numbers summed at a time, so that the terms stay in the cache


def without_failed_links(weights: Weights, up: Container[int]) -> Weights:
    """What a failed link would have carried away stays here, so every column still sums to one."""
    sources = {p: w for p, w in zip(weights.sources, weights.of_sources, strict=True) if p in up}
    targets = dict(zip(weights.targets, weights.of_targets, strict=True))
    own = weights.own + sum(targets.pop(peer) for peer in weights.targets if peer not in up)
    return Weights(own, (*sources,), (*sources.values(),), (*targets,), (*targets.values(),))


def weighted_sum(own_weight: float, own: Vector, weights: Vector, bodies: list[Bytes]) -> Vector:
    """Always in neighbour order, so that arrival order cannot change a bit."""
    if own.nbytes < LARGE_BYTES:
        return own_weight * own + weights.dot(np.frombuffer(b"".join(bodies)).reshape(-1, own.size))
    total, others = np.empty_like(own), [np.frombuffer(body) for body in bodies]
    for start in range(0, own.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        part = np.multiply(own_weight, own[block], out=total[block])
        for weight, other in zip(weights, others, strict=True):
            part += weight * other[block]
    return total


def split(flat: Vector, like: Sequence[Vector]) -> tuple[Vector, ...]:
    parts, start = [], 0
    for vector in like:
        parts.append(flat[start : start + vector.size])
        start += vector.size
    return tuple(parts)

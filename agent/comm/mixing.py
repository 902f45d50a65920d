"""The arithmetic of one round of W, from one agent's side.

Sums always run in neighbour order, so that arrival order cannot change a bit. Short vectors are
stacked as bytes and take one product: each further kind of NumPy call costs an agent that has just
woken more than all the arithmetic. Long ones are read once, block by block.
"""

from collections.abc import Container, Sequence

import numpy as np

from agent.arrays import Matrix, Vector
from agent.comm.placement import Weights
from agent.transport.wire import LARGE_BYTES, Bytes

Rows = tuple[tuple[float, ...], ...]

_FLOAT64 = np.dtype(np.float64)
_BLOCK = 1 << 14  # numbers summed at a time, so that the terms stay in the cache


def without_failed_links(weights: Weights, up: Container[int]) -> Weights:
    """What a failed link would have carried away stays here, so every column still sums to one."""
    sources = {p: w for p, w in zip(weights.sources, weights.of_sources, strict=True) if p in up}
    targets = dict(zip(weights.targets, weights.of_targets, strict=True))
    own = weights.own + sum(targets.pop(peer) for peer in weights.targets if peer not in up)
    return Weights(own, (*sources,), (*sources.values(),), (*targets,), (*targets.values(),))


def row_of(weights: Weights) -> Vector:
    return np.array((weights.own, *weights.of_sources))


def as_body(vectors: Sequence[Vector]) -> Bytes:
    """Their numbers as float64, one after another. A single long one is not copied."""
    parts: list[Bytes] = []
    for vector in vectors:
        if vector.dtype is _FLOAT64 and vector.nbytes < LARGE_BYTES:
            parts.append(vector.tobytes())
        else:
            parts.append(np.ascontiguousarray(vector, _FLOAT64).data.cast("B"))
    return parts[0] if len(parts) == 1 else b"".join(parts)


def weighted_sum(weights: Vector, bodies: list[Bytes]) -> Vector:
    if len(bodies[0]) < LARGE_BYTES:
        return weights.dot(_stacked(bodies))
    # Vectors of one weight are added up first, which on a regular graph halves the passes.
    groups: dict[float, list[Vector]] = {}
    for weight, body in zip(weights.tolist(), bodies, strict=True):
        groups.setdefault(weight, []).append(np.frombuffer(body))
    total = np.empty(len(bodies[0]) // 8)
    for start in range(0, total.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        for index, (weight, (first, *rest)) in enumerate(groups.items()):
            group = sum((other[block] for other in rest), first[block])
            if index:
                total[block] += weight * group
            else:
                np.multiply(weight, group, out=total[block])
    return total


def folded(rows: Rows, weights: Weights) -> Matrix:
    """Rows that weigh (Wx, x, …), made to weigh (x, …, each neighbour's x)."""
    matrix = np.array(rows, float)
    of_mixed, of_terms = matrix[:, 0], matrix[:, 1:]
    of_terms[:, 0] += weights.own * of_mixed
    return np.hstack([of_terms, np.outer(of_mixed, weights.of_sources)])


def combinations(matrix: Matrix, bodies: list[Bytes]) -> list[Vector]:
    """One weighted sum for each row of `matrix`."""
    if len(bodies[0]) < LARGE_BYTES:
        return list(map(matrix.dot(_stacked(bodies)).__getitem__, range(len(matrix))))
    vectors, size = list(map(np.frombuffer, bodies)), len(bodies[0]) // 8
    width = max(5 * _BLOCK // len(vectors), 1024)
    result, stack = np.empty((len(matrix), size)), np.empty((len(vectors), width))
    for start in range(0, size, width):
        part = result[:, start : start + width]
        filled = stack[:, : part.shape[1]]
        for row, vector in enumerate(vectors):
            filled[row] = vector[start : start + width]
        np.matmul(matrix, filled, out=part)
    return list(result)


def _stacked(bodies: list[Bytes]) -> Matrix:
    return np.ndarray((len(bodies), len(bodies[0]) // 8), _FLOAT64, b"".join(bodies))


def split(flat: Vector, like: Sequence[Vector]) -> tuple[Vector, ...]:
    parts, start = [], 0
    for vector in like:
        part = flat[start : start + vector.size]
        parts.append(part if vector.ndim == 1 else part.reshape(vector.shape))
        start += vector.size
    return tuple(parts)

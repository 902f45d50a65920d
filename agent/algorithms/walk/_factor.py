"""Curvature in about a byte an entry, as part of a token.

Rounding a matrix's entries would bury its small eigenvalues, which a Newton step divides by. Its
Cholesky factor is rounded instead: that stays semidefinite and needs half the digits. Row i is
rounded to a share of 1/√(H⁻¹)ᵢᵢ, which keeps every eigenvalue to within a share of itself.
"""

import math
import zlib

import numpy as np

from agent.algorithms.base import Token
from agent.arrays import Matrix, Vector
from agent.errors import BadMessage
from agent.linalg import balance

FLAT = 1e-10
"""With the diagonal evened out, less curvature than this is not told from none."""


def pack_curvature(matrix: Matrix, ridge: Vector, share: float) -> Token:
    """`ridge` will be added to the diagonal, so curvature far below it need not be sent."""
    balanced, scale = balance(matrix + np.diag(ridge))
    looseness = np.abs(np.diag(np.linalg.inv(balanced + FLAT * np.eye(len(matrix)))))
    powers = np.rint(np.log2(share * scale / np.sqrt(looseness))).astype(int)
    grain = np.ldexp(1.0, powers)
    order, factor = _pivoted_cholesky(matrix / grain / grain[:, None])
    rank, lowest = factor.shape[1], int(powers.min())
    codes = np.rint(factor.T[np.triu_indices(rank, 0, len(order))]).astype(np.int64)
    folded = np.where(codes < 0, -2 * codes - 1, 2 * codes)
    return rank, lowest, _deflate(np.concatenate([order, powers - lowest])), _deflate(folded)


def unpack_curvature(packed: Token, size: int) -> Matrix:
    """The matrix of that `size` whose rounded factor is `packed`."""
    rank, lowest, layout, entries = packed
    order, powers = _inflate(layout, 2 * size).reshape(2, size)
    places = np.triu_indices(min(rank, size), 0, size)
    folded = _inflate(entries, len(places[0]))
    rows = np.zeros((min(rank, size), size))
    rows[places] = np.where(folded % 2, -(folded + 1) // 2, folded // 2)
    rows = np.ldexp(rows[:, np.argsort(order)], powers + lowest)
    return rows.T @ rows


def _pivoted_cholesky(matrix: Matrix) -> tuple[Vector, Matrix]:
    """An order, and a lower trapezoid L with L·Lᵀ the matrix in that order, down to pivots of 1."""
    size = len(matrix)
    factor, left = np.zeros((size, size)), np.diag(matrix).copy()
    chosen: list[int] = []
    while left.max() > 1:
        pivot, rank = int(left.argmax()), len(chosen)
        column = matrix[pivot] - factor[:, :rank] @ factor[pivot, :rank]
        factor[:, rank] = column / math.sqrt(left[pivot])
        left -= factor[:, rank] ** 2
        left[pivot] = -np.inf
        chosen.append(pivot)
    order = np.array([*chosen, *np.flatnonzero(left != -np.inf)], np.intp)
    return order, factor[order, : len(chosen)]


def _deflate(numbers: Vector) -> Vector:
    """All the low bytes, then the next and so on: each kind gets a Huffman code of its own."""
    width = max(1, -(-int(numbers.max(initial=0)).bit_length() // 8))
    planes = numbers.astype("<u8").view(np.uint8).reshape(-1, 8).T[:width]
    stream = zlib.compressobj(wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    blocks = [stream.compress(plane.tobytes()) + stream.flush(zlib.Z_BLOCK) for plane in planes]
    return np.frombuffer(b"".join(blocks) + stream.flush(), np.uint8)


def _inflate(deflated: Vector, count: int) -> Vector:
    try:
        raw = zlib.decompressobj(-zlib.MAX_WBITS).decompress(deflated.tobytes(), 7 * count + 1)
        planes = np.frombuffer(raw, np.uint8).reshape(len(raw) // (count or 1), count)
    except (zlib.error, ValueError):
        raise BadMessage("the token's curvature is malformed") from None
    return 256 ** np.arange(len(planes), dtype=np.int64) @ planes

"""Array types, and small pieces of linear algebra that several parts share."""

import functools
import math

import numpy as np

from agent.arrays import Matrix, Vector

EPSILON = float(np.finfo(float).eps)


def norm(vector: Vector) -> float:
    """The Euclidean length."""
    return math.sqrt(vector.ravel().dot(vector.ravel()))


def balance(matrix: Matrix) -> tuple[Matrix, Vector]:
    """A symmetric matrix with ones on its diagonal, and the scales that were taken out."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    return matrix / scale / scale[:, None], scale


@functools.lru_cache(maxsize=4)
def _upper(size: int) -> Matrix:
    return np.triu(np.ones((size, size), bool))


def triangle_of(matrix: Matrix) -> Vector:
    """The upper triangle of `matrix`, row by row."""
    return matrix[_upper(len(matrix))]


def symmetric(triangle: Vector, size: int) -> Matrix:
    """The matrix with this upper triangle."""
    matrix = np.empty((size, size))
    matrix[_upper(size)] = matrix.T[_upper(size)] = triangle
    return matrix


def solve_if_definite(balanced: Matrix, vector: Vector, floor: float) -> Vector | None:
    """`vector` over `balanced`, or None if an eigenvalue is below `floor`."""
    try:
        np.linalg.cholesky(balanced - floor * np.eye(len(balanced)))
    except np.linalg.LinAlgError:
        return None
    return np.linalg.solve(balanced, vector)

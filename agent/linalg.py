"""Array types, and small pieces of linear algebra that several parts share."""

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


def symmetric(triangle: Vector, size: int) -> Matrix:
    """The matrix with this upper triangle."""
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = triangle
    return upper + np.triu(upper, 1).T

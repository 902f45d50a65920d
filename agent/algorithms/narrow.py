"""Numbers in fewer bytes, for tokens."""

import math

import numpy as np

from agent.arrays import Vector

_HALF_PRECISION_TOP = 15  # float16 ends just under 2^16


def narrow(vector: Vector, width: int) -> tuple[Vector, int]:
    """Floats of `width` bytes, and the power of two that brought them into range."""
    exponent = math.frexp(np.abs(vector).max(initial=0.0))[1] - _HALF_PRECISION_TOP
    return np.ldexp(vector, -exponent).astype(f"<f{width}"), exponent


def widen(narrowed: Vector, exponent: int) -> Vector:
    """The float64 values that `narrowed` and their common `exponent` stand for."""
    return np.ldexp(narrowed.astype(float), exponent)

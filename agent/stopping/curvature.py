"""The curvature of the agents' objectives at a point, from which "auto" settings follow."""

import math
from collections.abc import Callable

import numpy as np

from agent.algorithms.base import Facts
from agent.algorithms.narrow import narrow, symmetric, widen
from agent.arrays import Matrix, Vector
from agent.objectives.objective import Objective
from agent.placement import GraphFacts, Placement

# Up to here the Hessians are summed. Beyond, that would cost more than it saves.
_LARGEST_SUMMED = 128
_LANCZOS_STEPS = 20
_FLOAT32_NOISE = 3e-7

Survey = tuple[Vector, Vector, int]
"""Six figures: the largest and the (negated) smallest eigenvalue, which pool by max; the largest,
smallest and mean one, which pool by sum; and the exposed smoothness, which pools by max. Then the
Hessian's upper triangle, if it was asked for, as narrow floats and their exponent."""


def survey(objective: Objective, place: Placement, x: Vector, in_detail: bool) -> Survey:
    triangle = np.empty(0)
    if x.size <= _LARGEST_SUMMED:
        hessian = np.nan_to_num(objective.hessian(x), posinf=0.0, neginf=0.0)
        values = np.linalg.eigvalsh(hessian)
        high, low, mean = np.abs(values).max(), values[0], values.mean()
        if in_detail:
            triangle = hessian[np.triu_indices(x.size)]
    else:
        high, low, mean = _lanczos(objective.hessian_operator(x), x.size)
        if objective.loss.linear and objective.loss.features.shape[0] < x.size:
            low = 0.0 if objective.ridge is None else float(objective.ridge.min())
    low = low if low > 1e-12 * high else 0.0
    exposed = high / (1 + _low_eigenvalue_at(place)) ** 2
    return np.array([high, -low, high, low, mean, exposed]), *narrow(triangle, 4)


def _low_eigenvalue_at(place: Placement) -> float:
    """Seen from one agent, W's spectrum has its own weight for a mean, and the norm of its other
    weights for a standard deviation."""
    local = min(row.own - 0.6 * math.hypot(*row.of_sources) for row in place.weights)
    return max(local, place.graph.lowest_eigenvalue, -0.99)


def pool(one: Survey, other: Survey) -> Survey:
    figures = np.maximum(one[0], other[0])
    figures[2:5] = one[0][2:5] + other[0][2:5]
    return figures, *narrow(widen(*one[1:]) + widen(*other[1:]), 4)


def facts_from(
    total: Survey | None, graph: GraphFacts, objective: Objective, caution: float
) -> Facts:
    figures, narrowed, exponent = total or (np.zeros(5), np.empty(0), 0)
    smoothness = float(figures[0]) or 1.0  # a flat objective gives no scale, so any will do
    typical, least, mean = figures[2:5] / graph.agents
    highest = typical = typical or smoothness
    # The agents' smallest eigenvalues bound the mean's only from below, and are often zero.
    lowest = max(least, mean / 10)
    if (triangle := widen(narrowed, exponent)).size:
        curved = _positive_eigenvalues(symmetric(triangle / graph.agents, objective.dimension))
        if curved.size:
            highest, lowest = curved[-1], max(curved[0], least)
    return Facts(
        graph=graph,
        dimension=objective.dimension,
        quadratic=objective.quadratic,
        smoothness=caution * smoothness,
        convexity=caution * abs(float(figures[1])),
        typical_smoothness=caution * float(typical),
        highest=caution * float(highest),
        lowest=caution * float(lowest if lowest > 0 else highest / 10),
        mean_curvature=caution * float(mean if mean > 0 else highest),
        caution=caution,
        exposed_smoothness=caution * float(figures[5:].sum()) or None,
    )


def _positive_eigenvalues(hessian: Matrix) -> Vector:
    """Directions with no curvature, as from a duplicate column, have no gradient either.

    They are told from the merely flat with the diagonal evened out, where rounding is even too.
    """
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    real = values > _FLOAT32_NOISE * abs(values[-1])
    root = vectors[:, real] * np.sqrt(values[real]) * scale[:, None]
    squares = np.linalg.svd(root, compute_uv=False)[::-1] ** 2
    return squares[squares > 1e-14 * squares.max(initial=0.0)]


def _lanczos(times: Callable[[Vector], Vector], size: int) -> tuple[float, float, float]:
    """Estimates of the largest, smallest and mean eigenvalue, from three vectors of memory."""
    current = np.random.default_rng(0).choice([-1.0, 1.0], size) / size**0.5
    previous, diagonal, beside = np.zeros(size), [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = times(current)
        diagonal.append(float(current @ image))
        image = image - diagonal[-1] * current - beside[-1] * previous
        beside.append(float(np.linalg.norm(image)))
        if not beside[-1] > 1e-8 * abs(diagonal[0]):
            break
        previous, current = current, image / beside[-1]
    small = np.nan_to_num(np.diag(diagonal) + np.diag(beside[1:-1], -1), posinf=0.0, neginf=0.0)
    values = np.linalg.eigvalsh(small)
    return float(np.abs(values).max()), float(values[0]), float(small[0, 0])

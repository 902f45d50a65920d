"""The curvature of the agents' objectives at a point, from which "auto" settings follow."""

from collections.abc import Callable

import numpy as np

from agent.algorithms.base import Facts
from agent.arrays import Vector
from agent.objectives.objective import Objective
from agent.placement import GraphFacts

# Up to here the Hessians are summed. Beyond, that would cost more than it saves.
_LARGEST_SUMMED = 128
_LANCZOS_STEPS = 20

Survey = tuple[Vector, Vector]
"""The largest and (negated) smallest eigenvalue, which pool by max; and what pools by sum: the
largest, smallest and mean eigenvalue, then the Hessian's upper triangle if it was asked for."""


def survey(objective: Objective, x: Vector, in_detail: bool) -> Survey:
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
    return np.array([high, -low]), np.concatenate([[high, low, mean], triangle])


def pool(one: Survey, other: Survey) -> Survey:
    return np.maximum(one[0], other[0]), one[1] + other[1]


def facts_from(total: Survey, graph: GraphFacts, objective: Objective, caution: float) -> Facts:
    smoothness = float(total[0][0]) or 1.0  # a flat objective gives no scale, so any will do
    typical, lowest, mean = total[1][:3] / graph.agents
    highest = typical = typical or smoothness
    if (triangle := total[1][3:]).size:
        hessian = np.zeros((objective.dimension,) * 2)
        hessian[np.triu_indices(objective.dimension)] = triangle / graph.agents
        values = np.linalg.eigvalsh(hessian, UPLO="U")
        # Directions with no curvature, as from a duplicate column, have no gradient either.
        if (curved := values[values > 1e-10 * abs(values[-1])]).size:
            highest, lowest = curved[-1], curved[0]
    else:
        # The agents' smallest eigenvalues bound the mean's only from below, and are often zero.
        lowest = max(lowest, mean / 10)
    return Facts(
        graph=graph,
        dimension=objective.dimension,
        quadratic=objective.quadratic,
        smoothness=caution * smoothness,
        convexity=caution * abs(float(total[0][1])),
        typical_smoothness=caution * float(typical),
        highest=caution * float(highest),
        lowest=caution * float(lowest if lowest > 0 else highest / 10),
        mean_curvature=caution * float(mean if mean > 0 else highest),
        caution=caution,
    )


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

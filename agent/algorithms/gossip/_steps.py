"""Automatic steps of the exact gossip methods.

Two errors must die out. The agents' mean converges at a rate of about α·μ, which wants a long step.
Their disagreement fades ever more slowly as the step grows, and the more so on a sparse graph. The
best step makes the two rates equal, unless the stiffest agent forbids it. Both rates come from the
mean Hessian: with any one agent's they would be far too gloomy.
"""

import math

import numpy as np

from agent.algorithms.base import Facts

_UNEVENNESS = 1.3  # a margin for agents that are stiffer than their mean


def middle_curvature(facts: Facts) -> float:
    """The geometric mean of the extreme eigenvalues of the mean Hessian in `facts`."""
    return math.sqrt(facts.highest * facts.lowest)


def corrected_step(facts: Facts, limit: float) -> float:
    """For EXTRA and its kin, stable below `limit`. Disagreement fades at (1 − λ₂)/(2αh)."""
    balanced = 0.85 * math.sqrt(1 - facts.graph.second_eigenvalue) / middle_curvature(facts)
    return _within(limit, balanced, facts)


def tracking_step(facts: Facts, limit: float, mixes: int) -> float:
    """For gradient tracking, stable below `limit`. Disagreement fades at (1 − σ)²/(αh).

    `mixes` is how often W acts on a new gradient before it has moved x.
    """
    gap = 1 - facts.graph.mean_square_sigma
    step = _within(limit, gap / middle_curvature(facts), facts)
    return _directed_step_limit(step, facts, mixes) if facts.graph.directed else step


def _directed_step_limit(longest: float, facts: Facts, mixes: int) -> float:
    """One-way links turn the disagreement as it fades, and a longer step makes that a spiral.

    Along an eigenvalue λ of W, it is multiplied by the roots of (z − λ)² + αH·λ^mixes·(z − 1).
    """
    modulus = facts.graph.mean_square_sigma
    real = min(max(facts.graph.second_eigenvalue, -modulus), modulus)
    slowest = complex(real, math.sqrt(modulus**2 - real**2))
    steps = longest * 2 ** (-np.arange(160) / 8)
    pull = steps * _UNEVENNESS * facts.highest * slowest**mixes
    middle = slowest - pull / 2
    spread = np.sqrt(middle**2 - slowest**2 + pull)
    disagreement = np.maximum(np.abs(middle + spread), np.abs(middle - spread))
    return float(steps[np.argmin(np.maximum(disagreement, 1 - steps * facts.lowest))])


def unmixed_step_limit(facts: Facts) -> float:
    """DIGing is stable while α times the Hessians stays below (I + W)²/2.

    The curvature that all agents share meets W's lowest eigenvalue. What the stiffest has beyond
    that meets only the eigenvalues of its own place.
    """
    worst = (1 + facts.graph.lowest_eigenvalue) ** -2
    exposed = min(facts.exposed_smoothness or math.inf, worst * facts.smoothness)
    excess_share = max(1 - facts.highest / facts.smoothness, 0.0)
    return 0.5 / (worst * facts.highest + excess_share * exposed)


def mixed_step_limit(facts: Facts) -> float:
    """For a step that is mixed before it is used, which blunts the stiffest agent's curvature."""
    excess = facts.smoothness - facts.highest
    # Only an estimate, so it keeps a margin from the 2 of plain descent.
    return 1.75 / (facts.highest + facts.graph.mean_square_sigma * excess)


def _within(limit: float, step: float, facts: Facts) -> float:
    """No step gains from being longer than the best one of centralized descent."""
    return min(step, 0.9 * limit, 2 / (facts.highest + facts.lowest))

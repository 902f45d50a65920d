"""Automatic steps of the exact gossip methods.

Two errors must die out. The agents' mean converges at a rate of about α·μ, which wants a long step.
Their disagreement fades ever more slowly as the step grows, and the more so on a sparse graph. The
best step makes the two rates equal, unless the stiffest agent forbids it. Both rates come from the
mean Hessian: with any one agent's they would be far too gloomy.
"""

import math

from agent.algorithms.base import Facts


def middle_curvature(facts: Facts) -> float:
    return math.sqrt(facts.highest * facts.lowest)


def corrected_step(facts: Facts, limit: float) -> float:
    """For EXTRA and its kin, stable below `limit`. Disagreement fades at (1 − λ₂)/(2αh)."""
    balanced = 0.85 * math.sqrt(1 - facts.graph.second_eigenvalue) / middle_curvature(facts)
    return _within(limit, balanced, facts)


def tracking_step(facts: Facts, limit: float) -> float:
    """For gradient tracking, stable below `limit`. Disagreement fades at (1 − σ)²/(αh)."""
    gap = 1 - facts.graph.mean_square_sigma
    step = _within(limit, gap / middle_curvature(facts), facts)
    # One-way links turn the disagreement as it fades, and a longer step makes that a spiral.
    return min(step, 1.4 * gap**1.5 / facts.highest) if facts.graph.directed else step


def mixed_step_limit(facts: Facts) -> float:
    """For a step that is mixed before it is used, which blunts the stiffest agent's curvature."""
    excess = facts.smoothness - facts.highest
    # Only an estimate, so it keeps a margin from the 2 of plain descent.
    return 1.75 / (facts.highest + facts.graph.mean_square_sigma * excess)


def _within(limit: float, step: float, facts: Facts) -> float:
    """No step gains from being longer than the best one of centralized descent."""
    return min(step, 0.9 * limit, 2 / (facts.highest + facts.lowest))

"""What to try after a step that did not lower F."""

import math


def retreat(slope: float, bend: float, rise: float) -> float:
    """The share of a refused step to try next.

    Args:
        slope: Of F along the step, at its start.
        bend: How much more that slope is at its end.
        rise: Of F over the step.
    """
    if not (slope < 0 < bend and math.isfinite(rise + bend) and rise > slope):
        return 0.1
    parabola = -slope / (2 * (rise - slope))
    # Where the tangents at both ends meet: the place of a sharp bend, as Huber's loss has.
    corner = (slope + bend - rise) / bend
    return max(min(max(parabola, 0.1), corner if corner > 0 else 0.1, 0.5), 1e-6)

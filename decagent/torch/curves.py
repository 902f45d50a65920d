"""What a script logs, thinned so that it does not grow with the steps."""

from typing import Any

MOST_POINTS = 1000


def add_point(curve: list[Any], point: tuple[int, float, int, float]) -> None:
    """Add a `point` of step, seconds, bytes and value to `curve`. The latest is always kept."""
    if len(curve) > MOST_POINTS // 2:
        spacing = (curve[-1][0] - curve[0][0]) // MOST_POINTS
        if curve[-1][0] - curve[-2][0] <= spacing:
            curve.pop()
    if len(curve) >= MOST_POINTS:
        del curve[1::2]
    curve.append(point)

"""What a run cost, in each unit that methods can be ranked by."""

import math
from typing import Literal

from agent.measurements.record import Json
from coordinator_bootstrap.config import CostsSpec

CostMetric = Literal[
    "bytes", "messages", "gradients", "iterations", "seconds", "energy", "link_cost"
]


def costs_of(result: Json, prices: CostsSpec) -> dict[str, float]:
    """Return a run's cost in every `CostMetric`, and also its vectors and control bytes.

    Args:
        result: The content of result.json.
        prices: The [costs] section, which gives the energy of a gradient and of a message.
    """
    traffic = result["traffic"]
    spent = traffic["algorithm"]
    gradients, vectors = spent["gradient_evaluations"], spent["vectors"]
    return {
        "iterations": result["iterations"],
        "gradients": gradients,
        "messages": spent["messages"],
        "vectors": vectors,
        "bytes": spent["wire_bytes"],
        "control_bytes": traffic["control"]["wire_bytes"],
        "seconds": result["seconds"]["solve"],
        "energy": prices.gradient_energy * gradients + prices.message_energy * vectors,
        "link_cost": spent["link_cost"],
    }


def error_of(figures: Json) -> float:
    """Return the larger of the gradient norm and the disagreement, or infinity if one is unknown.

    Args:
        figures: A result, or one of its convergence checks.
    """
    both = figures["gradient_norm"], figures["disagreement"]
    return max(both) if all(v is not None and math.isfinite(v) for v in both) else math.inf

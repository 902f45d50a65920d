"""Decentralized optimization on real processes and sockets, with every byte counted.

What this module exports is the public API. Each name is imported on first use, so that an agent
process loads only what it needs.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"


def _refuse_shadowing() -> None:
    for package, marker in (
        ("agent", "placement.py"),
        ("topologies", "network.py"),
        ("coordinator_bootstrap", "plan.py"),
    ):
        spec = importlib.util.find_spec(package)
        origin = spec.origin if spec else None
        if origin and not Path(origin).with_name(marker).exists():
            raise ImportError(f"{origin} hides decagent's own package {package!r}. Rename it.")


_refuse_shadowing()

_HOMES = {
    "DecagentError": "agent.errors",
    "InputError": "agent.errors",
    "RunError": "agent.errors",
    "Loss": "agent.objectives.loss",
    "Agent": "agent.view",
    "Exchange": "agent.exchange",
    "Vector": "agent.arrays",
    "setting": "agent.settings",
    "Facts": "agent.algorithms.base",
    "Needs": "agent.algorithms.base",
    "Method": "agent.algorithms.base",
    "GossipMethod": "agent.algorithms.base",
    "WalkMethod": "agent.algorithms.base",
}
__all__ = ["__version__", *_HOMES]

if TYPE_CHECKING:
    from agent.algorithms.base import Facts, GossipMethod, Method, Needs, WalkMethod  # noqa: F401


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'decagent' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)

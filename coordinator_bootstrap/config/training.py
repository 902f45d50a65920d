"""What is particular to a config that trains a network, and so has no [problem]."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agent.comm.placement import GraphFacts
from agent.config.settings import check_values
from agent.errors import InputError
from agent.training import find_training_method, is_training_method, training_modules
from agent.training.method import TrainingMethod

NO_PROBLEM = {"objective": "", "data": ""}
_OF_FITS = {
    "inference": (),
    "privacy": (),
    "costs": (),
    "stop": ("max_seconds",),
}
"""Sections that concern a fit, each with those of its keys that training uses too."""


def trains(document: Mapping[str, Any], base: Path) -> bool:
    """Whether `document` names a training method. It raises if it also has keys of a fit."""
    table = document.get("algorithm")
    if not (isinstance(table, Mapping) and isinstance(name := table.get("name"), str)):
        return False
    if "problem" in document:
        if name in training_modules():
            raise InputError(
                f"{name} trains a PyTorch model with `decagent launch`, and takes no [problem]."
            )
        return False
    if not is_training_method(name, base):
        return False
    unused = [f"algorithm.{key}" for key in ("goal", "force") if key in table]
    emulation = document.get("emulation")
    if isinstance(emulation, Mapping) and "step_seconds" in emulation:
        unused.append("emulation.step_seconds")
    for section, used in _OF_FITS.items():
        if isinstance(keys := document.get(section), Mapping):
            unused += [f"{section}.{key}" for key in keys if key not in used]
    if unused:
        raise InputError(f"{unused[0]} has no effect on training with {name}, so remove it.")
    return True


def training_settings(name: str, settings: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """The checked `settings` of the training method `name`, whose file is relative to `base`."""
    method = find_training_method(name, base)
    if "__dataclass_fields__" not in vars(method):
        raise InputError(f"Decorate the class {method.__name__} with @dataclass(frozen=True).")
    given = {key: value for key, value in settings.items() if value != "auto"}
    checked = check_values(method, given, "algorithm")
    for field in dataclasses.fields(method):
        if field.name not in checked and field.default is field.default_factory:  # both missing
            raise InputError(f"The config lacks algorithm.{field.name}, which {name} needs.")
    return checked


def require_trainable(name: str, method: TrainingMethod, graph: GraphFacts) -> None:
    """Raise an InputError unless `method`, which the config calls `name`, works on `graph`."""
    if graph.varying:
        raise InputError(
            "Training needs a fixed graph: links may neither fail nor move, with one weight matrix."
        )
    if method.needs_doubly_stochastic and not graph.doubly_stochastic:
        raise InputError(f"{name} needs doubly stochastic weights. On this graph, use sgp.")
    if graph.directed and not method.mixes and graph.lap_hops != graph.agents:
        raise InputError(f"{name} needs two-way links, or a ring through all agents. Use sgp.")

"""The methods. Each is one file in its family's folder, and the file's name is the method's."""

import functools
import importlib
import pkgutil
from pathlib import Path
from typing import Any

from agent.algorithms.base import Method
from agent.errors import InputError, suggest
from agent.plugins import is_plugin, load_plugin

FAMILIES = ("walk", "gossip", "group", "server")


@functools.cache
def method_modules() -> dict[str, str]:
    """Name to module, without importing any: an agent loads only the method that it runs."""
    return {
        module.name.replace("_", "-"): f"{__name__}.{family}.{module.name}"
        for family in FAMILIES
        for module in pkgutil.iter_modules([str(Path(__file__).parent / family)])
        if not module.name.startswith("_")
    }


def find_method(name: str, base: Path = Path()) -> type[Method[Any]]:
    if is_plugin(name):
        return load_plugin(name, base, Method)  # type: ignore[type-abstract]
    modules = method_modules()
    if name not in modules:
        raise InputError(f"Unknown method {name!r}. {suggest(name, [*modules, 'auto'])}")
    members = vars(importlib.import_module(modules[name])).values()
    (method,) = (
        member
        for member in members
        if isinstance(member, type)
        and issubclass(member, Method)
        and member.__module__ == modules[name]
    )
    return method

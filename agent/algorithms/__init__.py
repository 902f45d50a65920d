"""The methods. Each is one file in its family's folder, and the file's name is the method's."""

import functools
from pathlib import Path
from typing import Any

from agent.algorithms.base import Method
from agent.errors import InputError, suggest
from agent.plugins import built_in_modules, find_class, is_plugin

# In lists these come first, before any other family.
_FIRST = ("walk", "tree", "gossip", "group", "asynchronous", "server")


@functools.cache
def method_modules() -> dict[str, str]:
    """Each built-in method's name and module. None is imported: an agent loads only its own."""
    families = sorted(path.name for path in Path(__file__).parent.iterdir() if _is_family(path))
    return {
        name: module
        for family in sorted(families, key=lambda family: (*_FIRST, family).index(family))
        for name, module in built_in_modules(f"{__name__}.{family}").items()
    }


def find_method(name: str, base: Path = Path()) -> type[Method[Any]]:
    """The method called `name`, or the "file.py:Class" that it names relative to `base`."""
    modules = method_modules()
    if not (name in modules or is_plugin(name)):
        raise InputError(f"Unknown method {name!r}. {suggest(name, [*modules, 'auto'])}")
    return find_class("method", name, base, Method, modules)  # type: ignore[type-abstract]


def _is_family(path: Path) -> bool:
    return (path / "__init__.py").exists() and path.name != "auto"

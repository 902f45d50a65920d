"""The regularizers. A file here that defines one can be named in `problem.regularizer`."""

from pathlib import Path

from agent.objectives.regularizers._base import Regularizer
from agent.plugins import built_in_modules, find_class

__all__ = ["Regularizer", "find_regularizer"]


def find_regularizer(name: str, base: Path = Path()) -> type[Regularizer]:
    """The regularizer called `name`, or the "file.py:Class" that it names relative to `base`."""
    modules = built_in_modules(__name__)
    return find_class("regularizer", name, base, Regularizer, modules)  # type: ignore[type-abstract]

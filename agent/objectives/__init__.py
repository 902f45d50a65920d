"""The losses. Each is one file here, and the file's name is the loss's."""

from pathlib import Path

from agent.objectives.loss import Loss
from agent.plugins import built_in_modules, find_class


def loss_modules() -> dict[str, str]:
    """Each built-in loss's name and module. None is imported: an agent loads only its own."""
    return {name: module for name, module in built_in_modules(__name__).items() if name != "loss"}


def find_loss(name: str, base: Path = Path()) -> type[Loss]:
    """The loss called `name`, or the "file.py:Class" that it names relative to `base`."""
    return find_class("objective", name, base, Loss, loss_modules())  # type: ignore[type-abstract]

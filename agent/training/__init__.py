"""Methods that train a neural network. None imports PyTorch, so any host can check a config."""

from pathlib import Path

from agent.plugins import built_in_modules, find_class, is_plugin, load_plugin
from agent.training.method import TrainingMethod


def training_modules() -> dict[str, str]:
    """The module of each built-in training method, by its name in a config."""
    return built_in_modules("agent.training.methods")


def is_training_method(name: str, base: Path) -> bool:
    """Whether `name` is a built-in training method, or a user's in a file relative to `base`."""
    if is_plugin(name):
        return issubclass(load_plugin(name, base, object), TrainingMethod)
    return name in training_modules()


def find_training_method(name: str, base: Path) -> type[TrainingMethod]:
    """The class that `name` stands for. A user's file is relative to `base`."""
    return find_class("training method", name, base, TrainingMethod, training_modules())

"""The losses, one a file, and the local objective that methods see."""

from pathlib import Path

from agent.errors import InputError, suggest
from agent.objectives.acoustic_localization import AcousticLocalization
from agent.objectives.huber import Huber
from agent.objectives.least_squares import LeastSquares
from agent.objectives.logistic import Logistic
from agent.objectives.loss import Loss
from agent.objectives.mean import Mean
from agent.objectives.range_localization import RangeLocalization
from agent.objectives.softmax import Softmax
from agent.plugins import is_plugin, load_plugin

LOSSES: dict[str, type[Loss]] = {
    "least-squares": LeastSquares,
    "logistic": Logistic,
    "softmax": Softmax,
    "huber": Huber,
    "mean": Mean,
    "range-localization": RangeLocalization,
    "acoustic-localization": AcousticLocalization,
}


def find_loss(name: str, base: Path) -> type[Loss]:
    if is_plugin(name):
        return load_plugin(name, base, Loss)  # type: ignore[type-abstract]
    if name not in LOSSES:
        raise InputError(f"Unknown objective {name!r}. {suggest(name, LOSSES)}")
    return LOSSES[name]

import numpy as np

from agent.arrays import Features, Vector
from agent.errors import InputError
from agent.objectives.loss import Loss


class AcousticLocalization(Loss):
    """A source from the energy y = power/distance^falloff that sensors at p measure.

    Each reading puts the source in a disk round its sensor. The loss is half the squared distance
    from x to that disk, which is convex and smooth.
    """

    target_kind = "number"
    has_coefficients = False

    def __init__(
        self, features: Features, target: Vector, power: float = 1.0, falloff: float = 2.0
    ) -> None:
        super().__init__(features, target)
        if not (np.all(target > 0) and power > 0 and falloff > 0):
            raise InputError("acoustic-localization needs positive energies, power and falloff.")
        self._radii = (power / target) ** (1 / falloff)

    def value(self, x: Vector) -> float:
        outside = np.maximum(np.linalg.norm(x - self.features, axis=1) - self._radii, 0.0)
        return float(outside @ outside) / 2

    def gradient(self, x: Vector) -> Vector:
        offsets = x - self.features
        distance = np.maximum(np.linalg.norm(offsets, axis=1), self._radii)
        return (1 - self._radii / distance) @ offsets

"""From a shard to a local objective, and from internal coordinates back to the data's units.

Preconditioning is a change of variables. Column j becomes (a_j − centre_j)/scale_j, so its weight
becomes scale_j·w_j, the intercept takes up the centring, and the penalties are rescaled to match.
"""

import inspect
from dataclasses import dataclass, field

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.errors import InputError
from agent.job import Job
from agent.objectives import LOSSES
from agent.objectives.custom import CustomLoss
from agent.objectives.loss import Loss
from agent.objectives.objective import Objective
from agent.objectives.softmax import Softmax
from agent.shard import Shard, TextColumn


@dataclass(frozen=True)
class Design:
    """The same on every agent."""

    columns: tuple[str, ...] | None
    numeric_width: int
    intercept: bool
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    classes: tuple[str, ...] | tuple[float, ...] | None = None
    centre: Vector | None = None
    scale: Vector | None = None

    @property
    def width(self) -> int:
        return self.numeric_width + sum(map(len, self.levels.values()))

    @property
    def feature_names(self) -> list[str]:
        numeric = self.columns or [f"x{index}" for index in range(self.numeric_width)]
        encoded = [f"{name}={level}" for name, levels in self.levels.items() for level in levels]
        return [*numeric, *encoded]

    def encode(self, shard: Shard) -> Features:
        """The numeric columns in the agreed order, then the one-hot ones."""
        numeric = shard.features
        if self.columns and shard.columns and shard.columns != self.columns:
            numeric = numeric[:, [shard.columns.index(name) for name in self.columns]]
        if numeric.shape[1] < self.numeric_width:  # a sparse file need not reach the last column
            parts = numeric.data, numeric.indices, numeric.indptr
            numeric = type(numeric)(parts, shape=(shard.rows, self.numeric_width))
        indicators = [
            _positions(shard.text[name], levels)[:, None] == np.arange(len(levels))
            for name, levels in self.levels.items()
        ]
        return _side_by_side(numeric, indicators)

    def target(self, shard: Shard) -> Vector:
        """Classes as 0, 1, …, and −1 for a label that is none of them."""
        if shard.target is None:
            return np.zeros(shard.rows)
        if isinstance(shard.target, TextColumn):
            return _positions(shard.target, self.classes or ()).astype(float)
        if self.classes is None:
            return np.ascontiguousarray(shard.target)
        found = np.minimum(np.searchsorted(self.classes, shard.target), len(self.classes) - 1)
        return np.where(np.array(self.classes)[found] == shard.target, found, -1).astype(float)

    def matrix(self, shard: Shard, rescale: bool) -> Features:
        encoded = self.encode(shard)
        features = _side_by_side(encoded, [np.ones((shard.rows, 1))] * self.intercept)
        if not isinstance(features, np.ndarray):
            if rescale and self.scale is not None:
                features = features.copy()
                features.data /= np.append(self.scale, 1.0)[features.indices]
            return features
        if rescale and self.scale is not None:
            features = features.copy() if features is shard.features else features
            columns = features[:, : self.width]
            columns -= 0.0 if self.centre is None else self.centre
            columns /= self.scale
        # One memory layout wherever the rows came from, or sums would differ in their last bit.
        return np.ascontiguousarray(features)

    def to_data(self, x: Vector) -> Vector:
        if self.scale is None:
            return x
        rows = x.reshape(-1, self.width + self.intercept).copy()
        rows[:, : self.width] /= self.scale
        if self.centre is not None:
            rows[:, -1] -= rows[:, :-1] @ self.centre
        return rows.ravel()

    def from_data(self, x: Vector) -> Vector:
        """The inverse of `to_data`."""
        if self.scale is None:
            return x
        rows = x.reshape(-1, self.width + self.intercept).copy()
        if self.centre is not None:
            rows[:, -1] += rows[:, :-1] @ self.centre
        rows[:, : self.width] *= self.scale
        return rows.ravel()

    def gradient_to_data(self, gradient: Vector) -> Vector:
        if self.scale is None:
            return gradient
        rows = gradient.reshape(-1, self.width + self.intercept).copy()
        rows[:, : self.width] *= self.scale
        if self.centre is not None:
            rows[:, :-1] += rows[:, -1:] * self.centre
        return rows.ravel()

    def gradient_from_data(self, gradient: Vector) -> Vector:
        rows = gradient.reshape(-1, self.width + self.intercept).copy()
        if self.centre is not None:
            rows[:, :-1] -= rows[:, -1:] * self.centre
        rows[:, : self.width] /= self.scale
        return rows.ravel()

    def penalty_weights(self, dimension: int, power: int) -> Vector:
        """1/scale^power for each weight, and 0 for each intercept."""
        if dimension % (self.width + self.intercept):  # a custom loss with unknowns of its own
            return np.ones(dimension)
        weights = np.ones(self.width) if self.scale is None else self.scale**-power
        row = np.append(weights, [0.0] * self.intercept)
        return np.tile(row, dimension // row.size)


def is_custom(loss: type[Loss]) -> bool:
    return loss not in LOSSES.values()


def build_loss(job: Job, design: Design, shard: Shard, owner: int) -> Loss:
    options = dict(job.model.options)
    if issubclass(job.loss, Softmax):
        options |= {"classes": len(design.classes or ()), "centred": not job.model.l1}
    features = design.matrix(shard, rescale=job.loss.linear)
    target = design.target(shard)
    try:
        inspect.signature(job.loss).bind(features, target, **options)
    except TypeError as error:
        raise InputError(f"problem.options do not suit {job.model.objective}: {error}.") from None
    loss = job.loss(features, target, **options)
    if not is_custom(job.loss):
        return loss
    rescaled_outside = design.scale is not None and not job.loss.linear
    change = (design.to_data, design.gradient_from_data) if rescaled_outside else None
    return CustomLoss(loss, owner, change)


def build_objective(job: Job, design: Design, shard: Shard, owner: int, agents: int) -> Objective:
    loss, model = build_loss(job, design, shard, owner), job.model
    ridge = model.l2 / agents * design.penalty_weights(loss.dimension, 2) if model.l2 else None
    l1 = model.l1 / agents * design.penalty_weights(loss.dimension, 1) if model.l1 else None
    return Objective(loss, ridge, l1)


def _positions(column: TextColumn, among: tuple[object, ...]) -> Vector:
    index = {level: position for position, level in enumerate(among)}
    return np.array([index.get(level, -1) for level in column.levels], np.intp)[column.codes]


def _side_by_side(first: Features, others: list[Matrix]) -> Features:
    if not others:
        return first
    if isinstance(first, np.ndarray):
        return np.hstack([first, *others], dtype=float)
    from scipy.sparse import csr_array, hstack

    return csr_array(hstack([first, *(csr_array(o, dtype=float) for o in others)], format="csr"))

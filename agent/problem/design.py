"""The columns that all agents have agreed on, and a shard as a matrix of them."""

from dataclasses import dataclass, field

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.problem.coordinates import Coordinates
from agent.problem.shard import Shard, TextColumn


@dataclass(frozen=True)
class Design:
    """The same on every agent."""

    columns: tuple[str, ...] | None
    numeric_width: int
    intercept: bool
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    classes: tuple[str, ...] | tuple[float, ...] | None = None
    rescaled: Coordinates | None = None

    @property
    def coordinates(self) -> Coordinates:
        return self.rescaled or Coordinates(self.width, self.intercept)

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
        columns = self.coordinates.transform(encoded) if rescale else encoded
        features = _side_by_side(columns, [np.ones((shard.rows, 1))] * self.intercept)
        # One memory layout wherever the rows came from, or sums would differ in their last bit.
        return np.ascontiguousarray(features) if isinstance(features, np.ndarray) else features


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

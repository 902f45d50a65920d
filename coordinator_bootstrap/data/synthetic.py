"""Seeded data sets, sized from the number of agents. Rows come in the agents' order."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.errors import InputError, suggest
from agent.limits import FLOAT_BYTES, require_memory
from agent.settings import check_values, setting
from coordinator_bootstrap.data.table import Column, Table
from coordinator_bootstrap.files.extras import import_extra

_STREAM = 7000
_SOURCE_POSITION = np.array([1.0, 1.0])


@dataclass(frozen=True)
class SyntheticSettings:
    """The keys of [problem.synthetic]. Each data set takes some, with defaults of its own."""

    rows: int = setting(1, about="rows for each agent", at_least=1)
    dimension: int = setting(1, about="the number of features", at_least=1)
    noise: float = setting(0.0, about="the standard deviation of the noise", at_least=0)
    condition: float = setting(
        1.0, about="the condition number of the features' covariance", at_least=1
    )
    scale_spread: float = setting(
        1.0, about="the largest column's scale over the smallest's", at_least=1
    )
    density: float = setting(1.0, about="the share of entries that are not 0", above=0, at_most=1)
    classes: int = setting(3, about="the number of classes", at_least=2)


Drawn: TypeAlias = "tuple[Features, Vector | None]"


def _linear_model(
    rng: np.random.Generator, rows: int, given: SyntheticSettings, outputs: int = 1
) -> tuple[Matrix, Matrix]:
    """Gaussian features, and their scores under true coefficients from N(0, I)."""
    size = given.dimension
    features = rng.standard_normal((rows, size))
    if given.condition > 1:
        rotation, _ = np.linalg.qr(rng.standard_normal((size, size)))
        features = features @ (np.geomspace(1, given.condition**-0.5, size)[:, None] * rotation)
    scores = features @ rng.standard_normal((size, outputs))
    features *= np.geomspace(1, given.scale_spread, size)
    return features, scores


def _regression(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    features, scores = _linear_model(rng, agents * given.rows, given)
    return features, rng.normal(scores[:, 0], given.noise)


def _classification(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    features, scores = _linear_model(rng, agents * given.rows, given)
    return features, np.where(rng.logistic(scores[:, 0]) > 0, 1.0, -1.0)


def _multiclass(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    features, scores = _linear_model(rng, agents * given.rows, given, given.classes)
    # The largest score after Gumbel noise is a draw from the softmax.
    return features, rng.gumbel(scores).argmax(axis=1).astype(np.float64)


def _sparse(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    sparse = import_extra("scipy.sparse", "synthetic:sparse")
    rows, filled = agents * given.rows, max(1, round(given.density * given.dimension))
    index = np.int32 if max(rows * filled, given.dimension) < 2**31 else np.int64
    columns = np.empty((rows, filled), dtype=index)
    for row in columns:
        row[:] = rng.choice(given.dimension, filled, replace=False, shuffle=False)
    columns.sort(axis=1)
    starts = np.arange(0, rows * filled + 1, filled, dtype=index)
    entries = (rng.standard_normal(rows * filled), columns.ravel(), starts)
    features = sparse.csr_array(entries, shape=(rows, given.dimension))
    return features, rng.normal(features @ rng.standard_normal(given.dimension), given.noise)


def _mean(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    return rng.random((agents * given.rows, given.dimension)), None


def _huber(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    centres = np.where(np.arange(agents) < (3 * agents + 5) // 10, 4.0, -4.0).repeat(given.rows)
    return rng.normal(centres[:, None], given.noise, (len(centres), given.dimension)), None


def _sensors(rng: np.random.Generator, rows: int) -> tuple[Matrix, Vector]:
    """Positions in the square of side 2 around the source, and their distances from it."""
    positions = rng.uniform(0, 2, (rows, 2))
    return positions, np.linalg.norm(positions - _SOURCE_POSITION, axis=1)


def _ranges(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    positions, distances = _sensors(rng, agents * given.rows)
    return positions, np.abs(rng.normal(distances, given.noise))


def _energies(rng: np.random.Generator, agents: int, given: SyntheticSettings) -> Drawn:
    positions, distances = _sensors(rng, agents * given.rows)
    return positions, np.abs(rng.normal(distances**-2.0, given.noise))


@dataclass(frozen=True)
class Recipe:
    about: str
    draw: Callable[[np.random.Generator, int, SyntheticSettings], Drawn]
    defaults: Mapping[str, float]
    names: tuple[str, ...] | None = None


_DENSE = {"rows": 20, "dimension": 10, "condition": 1.0, "scale_spread": 1.0}
RECIPES = {
    "sensing": Recipe(
        "linear measurements: 5 Gaussian rows an agent, 10 unknowns, noise variance 0.1",
        _regression,
        {**_DENSE, "rows": 5, "noise": 0.1**0.5},
    ),
    "regression": Recipe("a linear model with noise", _regression, {**_DENSE, "noise": 0.1}),
    "classification": Recipe("labels ±1 drawn from a logistic model", _classification, _DENSE),
    "multiclass": Recipe(
        "labels 0, 1, … drawn from a softmax model", _multiclass, {**_DENSE, "classes": 3}
    ),
    "sparse": Recipe(
        "a linear model with sparse features",
        _sparse,
        {"rows": 100, "dimension": 200, "density": 0.05, "noise": 0.1},
    ),
    "mean": Recipe("values uniform in [0, 1); no target", _mean, {"rows": 1, "dimension": 1}),
    "huber": Recipe(
        "values near +4 for three tenths of the agents and near −4 for the rest; no target",
        _huber,
        {"rows": 1, "dimension": 1, "noise": 0.05},
    ),
    "range-localization": Recipe(
        "sensor positions, and their distances from a source at (1, 1)",
        _ranges,
        {"rows": 1, "noise": 0.0},
        names=("x", "y"),
    ),
    "acoustic-localization": Recipe(
        "sensor positions, and the energy 1/distance² that they hear from a source at (1, 1)",
        _energies,
        {"rows": 1, "noise": 0.01},
        names=("x", "y"),
    ),
}
SYNTHETIC = {name: recipe.about for name, recipe in RECIPES.items()}


def generate(name: str, settings: Mapping[str, Any], agents: int, seed: int) -> Table:
    source = f"synthetic:{name}"
    if name not in RECIPES:
        raise InputError(f"There is no data set {source!r}. {suggest(name, RECIPES)}")
    recipe = RECIPES[name]
    for key in settings:
        if key not in recipe.defaults:
            raise InputError(f"{source} has no setting {key!r}. {suggest(key, recipe.defaults)}")
    values = check_values(SyntheticSettings, {**recipe.defaults, **settings}, "problem.synthetic")
    given = SyntheticSettings(**values)
    _require_memory_to_draw(source, agents * given.rows, given, "classes" in recipe.defaults)
    features, target = recipe.draw(np.random.default_rng([seed, _STREAM]), agents, given)
    column = None if target is None else Column("target", target)
    return Table(source, features, recipe.names, target=column)


def _require_memory_to_draw(
    source: str, rows: int, given: SyntheticSettings, has_classes: bool
) -> None:
    size, outputs = given.dimension, given.classes if has_classes else 1
    numbers = rows * size * given.density + (rows + size) * outputs
    if given.condition > 1:  # a random matrix, its QR factors, and the rotated rows
        numbers += 3 * size**2 + rows * size
    require_memory(
        FLOAT_BYTES * numbers,
        f"{source} has {rows:,} rows of {size:,} columns"
        + f" in {outputs:,} classes" * has_classes,
        f"Lower problem.synthetic.rows{', classes' * has_classes} or dimension.",
    )

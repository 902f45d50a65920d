"""The small data sets that come with scikit-learn. Nothing is downloaded."""

import numpy as np

from agent.errors import InputError, suggest
from agent.plugins import import_extra
from coordinator_bootstrap.data.table import Column, Table

SKLEARN_SETS = {
    "diabetes": "regression, 442 rows, 10 features in their own units",
    "breast_cancer": "2 classes, 569 rows, 30 features",
    "iris": "3 classes, 150 rows, 4 features",
    "wine": "3 classes, 178 rows, 13 features",
    "digits": "10 classes, 1,797 images of 8 × 8 pixels",
}


def load_sklearn_set(name: str) -> Table:
    """The data set `name`, one of `SKLEARN_SETS`, which ships with scikit-learn."""
    source, key = f"sklearn:{name}", name.replace("-", "_")
    if key not in SKLEARN_SETS:
        raise InputError(f"There is no data set {source!r}. {suggest(name, SKLEARN_SETS)}")
    datasets = import_extra("sklearn.datasets", source, extra="sklearn", package="scikit-learn")
    load = getattr(datasets, f"load_{key}")
    bunch = load(scaled=False) if key == "diabetes" else load()
    return Table(
        source,
        np.ascontiguousarray(bunch.data, dtype=np.float64),
        names=tuple(map(str, bunch.feature_names)),
        target=Column("target", bunch.target.astype(np.float64)),
    )

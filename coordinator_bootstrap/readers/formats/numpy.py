"""Tables in .npy and .npz files."""

import dataclasses
from pathlib import Path

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from coordinator_bootstrap.data.in_memory import table_from
from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.readers.data_file import DataFile, TableFormat
from coordinator_bootstrap.readers.numpy_files import read_arrays
from coordinator_bootstrap.readers.text import open_bytes

_FEATURE_NAMES = ("X", "x", "A", "data", "features")
_TARGET_NAMES = ("y", "Y", "b", "target", "labels")


def _recognizes(file: DataFile) -> bool:
    is_archive = any(name.endswith(".npy") for name in file.zip_members)
    return is_archive or file.head.startswith(b"\x93NUMPY")


def _read(file: DataFile) -> Table:
    path, spec = file.path, file.spec
    arrays, source = read_arrays(path), str(path)
    if {"format", "shape", "data"} <= arrays.keys():
        return _read_sparse(path)
    if len(arrays) == 1:
        return table_from(next(iter(arrays.values())), source=source)
    if all(array.ndim == 1 for array in arrays.values()) and arrays:
        return _from_columns(arrays, source)
    target = spec.target if spec.target in arrays else _pick(arrays, _TARGET_NAMES, 1)
    features = _pick({k: v for k, v in arrays.items() if k != target}, _FEATURE_NAMES, 2)
    if target is None or features is None:
        held = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "no array"
        raise InputError(
            f"{path} holds {held}. Save the features as X and the target as y, or name the "
            "target's array in problem.target."
        )
    table = table_from(arrays[features], arrays[target], source)
    assert table.target is not None
    return dataclasses.replace(table, target=dataclasses.replace(table.target, name=target))


def _pick(arrays: dict[str, Matrix], usual: tuple[str, ...], dimensions: int) -> str | None:
    fitting = [name for name in usual if name in arrays] or [
        name for name, array in arrays.items() if array.ndim == dimensions
    ]
    return fitting[0] if len(fitting) == 1 else None


def _from_columns(arrays: dict[str, Matrix], source: str) -> Table:
    lengths = {name: len(array) for name, array in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The arrays in {source} differ in length: {lengths}.")
    records = np.empty(max(lengths.values()), [(name, a.dtype) for name, a in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    return table_from(records, source=source)


def _read_sparse(path: Path) -> Table:
    from scipy import sparse

    with open_bytes(path) as stream:
        try:
            matrix = sparse.load_npz(stream)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
        except (ValueError, KeyError, NotImplementedError) as error:
            raise InputError(f"{path} is not a sound SciPy sparse matrix: {error}") from error
    return table_from(matrix, source=str(path))


FORMAT = TableFormat(".npy, .npz", _read, _recognizes)

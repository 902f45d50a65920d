"""Parquet files, a column at a time."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from agent.config.advice import FixableError, list_with
from agent.errors import InputError
from agent.plugins import import_extra
from coordinator_bootstrap.data.cells import column_from
from coordinator_bootstrap.data.in_memory import table_of_columns
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.data.table import Column, Table
from coordinator_bootstrap.readers.data_file import DataFile, TableFormat
from coordinator_bootstrap.readers.text import open_bytes


def _recognizes(file: DataFile) -> bool:
    # A CSV file's first column could be called PAR1 too.
    return file.head.startswith(b"PAR1") and not file.head[:8].decode("latin-1").isprintable()


def _read(data: DataFile) -> Table:
    path, spec = data.path, data.spec
    arrow, parquet = import_extra("pyarrow", path), import_extra("pyarrow.parquet", path)
    with open_bytes(path) as stream:
        try:
            file = parquet.ParquetFile(stream)
            schema = file.schema_arrow
            # pandas stores its index as columns; they label the rows unless the config uses them.
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            used = spec.named_columns
            names = [name for name in schema.names if name not in index or name in used]
            columns = (
                _column(name, file.read([name], use_threads=False)[name], arrow, path, spec)
                for name in names
            )
            table = table_of_columns(columns, (file.metadata.num_rows, len(names)), str(path))
        except (arrow.ArrowException, OSError, KeyError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error}") from error
    return dataclasses.replace(table, locate=lambda row: f"row {row + 1}")


def _column(name: str, values: Any, arrow: Any, path: Path, spec: DataSpec) -> Column:
    if name in spec.drop or (spec.features and spec.target and name not in spec.named_columns):
        return Column(name, np.zeros(len(values)))
    if arrow.types.is_nested(values.type):
        raise FixableError(
            f"{path}: column {name!r} holds lists or records. Spread it over several columns, or "
            f"leave it out with {list_with(spec, 'drop', name)}.",
            {"drop": [name]},
            f"{name!r} holds lists or records",
        )
    if arrow.types.is_integer(values.type) or arrow.types.is_floating(values.type):
        return column_from(name, values.to_numpy())
    cells = np.array(values.to_pylist(), dtype=object)
    return column_from(name, cells, declared=arrow.types.is_dictionary(values.type))


FORMAT = TableFormat("Parquet", _read, _recognizes)

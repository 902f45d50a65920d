"""SPSS's .sav and .zsav files."""

from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.readers.data_file import DataFile, TableFormat
from coordinator_bootstrap.readers.labelled import read_labelled


def _read(file: DataFile) -> Table:
    return read_labelled(file, "read_sav", "SPSS")


FORMAT = TableFormat("SPSS", _read, lambda file: file.head.startswith((b"$FL2", b"$FL3")))

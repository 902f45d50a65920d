"""SAS's .sas7bdat and transport (.xpt) files."""

from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.readers.data_file import DataFile, TableFormat
from coordinator_bootstrap.readers.labelled import read_labelled

_DATA_SET = bytes(12) + b"\xc2\xea\x81\x60"
_TRANSPORT = b"HEADER RECORD*******LIB"


def _read(file: DataFile) -> Table:
    function = "read_xport" if file.head.startswith(_TRANSPORT) else "read_sas7bdat"
    return read_labelled(file, function, "SAS")


FORMAT = TableFormat("SAS", _read, lambda file: file.head.startswith((_DATA_SET, _TRANSPORT)))

"""Stata's .dta files."""

import re

from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.readers.data_file import DataFile, TableFormat
from coordinator_bootstrap.readers.labelled import read_labelled

# Before Stata 13: the release, the byte order, and a 1.
_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")


def _read(file: DataFile) -> Table:
    return read_labelled(file, "read_dta", "Stata")


FORMAT = TableFormat("Stata", _read, lambda file: bool(_START.match(file.head)))

"""Reads a data file."""

from pathlib import Path

import numpy as np

from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.files.text import read_text


def read_table(path: Path, spec: DataSpec) -> Table:
    header, *lines = read_text(path, spec.encoding).splitlines()
    return Table(str(path), np.loadtxt(lines, delimiter=",", ndmin=2), tuple(header.split(",")))

"""Tells a data file's format from its content, since names often mislead, and reads it."""

import zipfile
from itertools import islice
from pathlib import Path

from agent.errors import InputError
from coordinator_bootstrap.data.csv_table import read_csv
from coordinator_bootstrap.data.libsvm import looks_like_libsvm, read_libsvm
from coordinator_bootstrap.data.numpy_table import read_numpy
from coordinator_bootstrap.data.parquet import read_parquet
from coordinator_bootstrap.data.spec import DataSpec, Format
from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.data.workbook import read_workbook
from coordinator_bootstrap.files.text import find_encoding, measure_text, open_bytes, open_text

_BINARY_READERS = {"numpy": read_numpy, "parquet": read_parquet, "xlsx": read_workbook}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"ARROW1": "an Arrow file",
    b"%PDF": "a PDF document",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"{\\rtf": "rich text",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b'{"': "JSON",
    b"[{": "JSON",
    b"[[": "JSON",
    b"[\n": "JSON",
    b"{\n": "JSON",
    b"version https://git-lfs": "a Git LFS pointer, not the data itself",
}


def read_table(path: Path, spec: DataSpec) -> Table:
    form = spec.format or _binary_format(path)
    if form in _BINARY_READERS:
        return _BINARY_READERS[form](path, spec)
    encoding = find_encoding(path, spec.encoding)
    size = measure_text(path, encoding)
    if form is None and spec.delimiter is None:
        with open_text(path, encoding) as stream:
            form = "libsvm" if looks_like_libsvm(list(islice(stream, 50))) else "csv"
    return (read_libsvm if form == "libsvm" else read_csv)(path, spec, encoding, size)


def _binary_format(path: Path) -> Format | None:
    with open_bytes(path) as stream:
        head = stream.read(32)
        if head.startswith(b"\x93NUMPY"):
            return "numpy"
        if head.startswith(b"PAR1") and not head[:8].decode("latin-1").isprintable():
            return "parquet"
        if head.startswith(b"PK\x03\x04"):
            try:
                members = zipfile.ZipFile(stream).namelist()
            except zipfile.BadZipFile as error:
                raise InputError(f"{path} is damaged or cut short: {error}.") from error
            if "mimetype" in members:
                raise _unread(path, "an OpenDocument file")
            return "xlsx" if "[Content_Types].xml" in members else "numpy"
    for start, what in _UNREAD.items():
        if head.startswith(start):
            raise _unread(path, what)
    return None


def _unread(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} is {what}. Give the data as CSV or LIBSVM (either may be gzipped), .xlsx, "
        "Parquet, .npy or .npz."
    )

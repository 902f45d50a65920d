"""The interface between format detection and the modules in `formats/`."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from agent.errors import InputError
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.data.table import Table
from coordinator_bootstrap.readers.text import (
    TextSize,
    find_encoding,
    measure_text,
    open_bytes,
    open_text,
)


@dataclass(frozen=True)
class DataFile:
    """A file to be read. Each fact about it is found once, when a format first asks for it.

    Attributes:
        path: The file, which may be gzipped.
        spec: The config's keys that say how to read it.
    """

    path: Path
    spec: DataSpec

    @cached_property
    def head(self) -> bytes:
        """The first bytes, where binary formats have their signature."""
        with open_bytes(self.path) as stream:
            return stream.read(128)

    @cached_property
    def zip_members(self) -> list[str]:
        """The names of the files inside, or an empty list if this is not a zip archive."""
        if not self.head.startswith(b"PK\x03\x04"):
            return []
        with open_bytes(self.path) as stream:
            try:
                return zipfile.ZipFile(stream).namelist()
            except zipfile.BadZipFile as error:
                raise InputError(f"{self.path} is damaged or cut short: {error}.") from error

    @cached_property
    def encoding(self) -> str:
        """The encoding of a text file."""
        return find_encoding(self.path, self.spec.encoding)

    @cached_property
    def size(self) -> TextSize:
        """The size of a text file."""
        return measure_text(self.path, self.encoding)

    def first_lines(self, count: int) -> list[str]:
        """Up to `count` lines from the start of a text file."""
        if not self.size.lines:  # measuring first refuses a line that is too long to hold
            return []
        with open_text(self.path, self.encoding) as stream:
            return list(islice(stream, count))


@dataclass(frozen=True)
class TableFormat:
    """One format of data files.

    Attributes:
        label: What messages call the format.
        read: Reads the whole table, after checking that it fits in memory.
        recognizes: Tells from the content whether a file has this format. It is None for CSV,
            which takes any text that no other format recognizes.
        is_text: Whether `recognizes` decodes the file. Binary formats are asked first.
    """

    label: str
    read: Callable[[DataFile], Table]
    recognizes: Callable[[DataFile], bool] | None
    is_text: bool = False

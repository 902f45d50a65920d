"""How code that does no I/O waits for a neighbour."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")

Exchange: TypeAlias = Generator[int | None, None, Result]
"""Run with `yield from`. It yields whom it waits for (None: anyone) and returns its result."""

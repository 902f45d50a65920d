"""TOML as editors save it."""

import tomllib
from pathlib import Path
from typing import Any

from agent.errors import InputError
from coordinator_bootstrap.files.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error

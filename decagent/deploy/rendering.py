"""Fills in the files under templates/."""

import json
import string
from pathlib import Path


class _Template(string.Template):
    delimiter = "@"  # the shell and Compose have their own use for $


def render(template: str, /, **values: object) -> str:
    text = (Path(__file__).with_name("templates") / template).read_text(encoding="utf-8")
    return _Template(text).substitute(values)


def quoted(value: object) -> str:
    """JSON, which TOML and YAML both read as it is."""
    return json.dumps(value, ensure_ascii=False)

"""Fills in the files under templates/."""

import json
import shlex
from pathlib import Path

import jinja2

TEMPLATES = Path(__file__).with_name("templates")


def render_template(name: str, /, **values: object) -> str:
    """The text of a file, from the Jinja template `name`.j2.

    A template quotes its values itself, with the filters `quoted` and `shell_quoted`.

    Args:
        name: The file's name, such as "kubernetes.yaml".
        values: The template's variables. One that is missing is an error.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(quoted=quoted, shell_quoted=shlex.quote)
    return environment.get_template(f"{name}.j2").render(values)


def quoted(value: object) -> str:
    """`value` as JSON, which TOML and YAML both read as it is."""
    return json.dumps(value, ensure_ascii=False)

"""Tables and docstrings as Markdown."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import griffe

from decagent.inspection.config_keys import Key

KEY_HEADER = ["Key", "Default", "Values", "Meaning"]
# A paragraph of three lines or more, each of them "name: text" or the indented rest of one.
_BARE_ARGUMENTS = r"(?<=\n\n)\w+: .*(?:\n(?:\w+(?:, \w+)*: |    ).*){2,}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, or nothing if there are no `rows`."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) if len(lines) > 2 else ""


def key_row(key: Key) -> list[str]:
    """The cells of a config key, under `KEY_HEADER`."""
    default = key.default if key.default in ("", "required") else f"`{key.default}`"
    return [f"`{key.name}`", default, key.values, key.about]


def from_docstring(text: str | None) -> list[str]:
    """The paragraphs of a Google-style docstring, with its arguments as a table."""
    parts, text = [], re.sub(_BARE_ARGUMENTS, _under_heading, inspect.cleandoc(text or ""))
    for section in griffe.Docstring(text).parse("google", warnings=False):
        kind, value = section.kind.value, section.value
        if kind == "text":
            parts.append(value)
        elif kind in ("parameters", "other parameters", "attributes"):
            rows = [[f"`{each.name}`", each.description] for each in value]
            parts.append(
                table(["Attribute" if kind == "attributes" else "Argument", "Meaning"], rows)
            )
        elif kind == "raises":
            parts += [f"Raises `{each.annotation}`: {each.description}" for each in value]
        elif kind in ("returns", "yields"):
            parts.append(f"{kind.capitalize()}: {' '.join(each.description for each in value)}")
        elif kind == "examples":
            parts += [f"```python\n{code}\n```" for _, code in value]
        else:
            parts.append(f"{section.title}: {value.description}")
    # Two asterisks in a formula would turn what lies between them into italics.
    return [re.sub(r"(?m)^(?! {4}).*", _escape_asterisks, part) for part in parts]


def own_docstring(owner: type[Any]) -> str:
    """A class's docstring, unless @dataclass made it up."""
    text = owner.__doc__ or ""
    return "" if text.startswith(f"{owner.__name__}(") else text


def _under_heading(arguments: re.Match[str]) -> str:
    return "Args:\n" + textwrap.indent(arguments[0], "    ")


def _escape_asterisks(line: re.Match[str]) -> str:
    return re.sub(r"`[^`]*`|\*", lambda found: "\\*" if found[0] == "*" else found[0], line[0])

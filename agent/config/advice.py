"""Advice about a config's keys, in a form that can be pasted and that a program can follow."""

import json
from collections.abc import Sequence
from typing import Any

from agent.errors import InputError


class FixableError(InputError):
    """An error that setting some keys would settle.

    Args:
        message: What the user reads.
        keys: The likeliest remedy, by the keys of [problem].
        finding: What is wrong, in a few words that make sense without the message.
    """

    def __init__(self, message: str, keys: dict[str, Any] | None = None, finding: str = "") -> None:
        super().__init__(message)
        self.keys, self.finding = keys or {}, finding


def toml_text(text: str) -> str:
    """`text` as a TOML string."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def list_with(spec: object, key: str, *names: str) -> str:
    """The line that adds `names` to the list problem.`key`, and keeps what `spec` has in it."""
    return _line(key, [*dict.fromkeys([*getattr(spec, key, ()), *names])])


def leave_out(spec: object, name: str) -> str:
    """A clause that says how to leave the column `name` out, given how `spec` chooses columns."""
    if getattr(spec, "formula", None):
        return "Take it out of problem.formula"
    if name in (features := getattr(spec, "features", None) or ()):
        return f"Leave it out with {_line('features', [n for n in features if n != name])}"
    return f"Leave it out with {list_with(spec, 'drop', name)}"


def leave_one_out(spec: object) -> str:
    """As `leave_out`, for any one of several columns."""
    if getattr(spec, "formula", None):
        return "Take one out of problem.formula"
    return "Leave one out with problem.drop"


def keep_as_categories(spec: object, name: str) -> str:
    """A clause that says how to take the column `name` as it is, given the lists in `spec`."""
    return f"if the values are categories, set {list_with(spec, 'categorical', name)}"


def _line(key: str, names: Sequence[str]) -> str:
    return f"problem.{key} = [{', '.join(map(toml_text, names))}]"

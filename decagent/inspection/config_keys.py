"""Config keys as a reader needs them: values, default and meaning, taken from their dataclass."""

import dataclasses
import json
import math
import types
import typing
from typing import Any, Literal, NamedTuple

from agent.config.settings import is_required

_KINDS = {bool: "true, false", int: "whole number", float: "number", str: "text", dict: "table"}
_SIGNS = {"above": ">", "at least": "≥", "below": "<", "at most": "≤"}


class Key(NamedTuple):
    """A config key, as `decagent list` and the reference show it."""

    name: str
    values: str
    default: str
    """As TOML. Empty if the key is unset by default."""
    about: str


def keys_of(owner: type[Any], if_required: str = "required") -> list[Key]:
    """The keys of a table inside `owner` follow it, under dotted names."""
    hints, keys = typing.get_type_hints(owner), []
    for field in dataclasses.fields(owner):
        hint, about = hints[field.name], field.metadata.get("about", "")
        bounds = field.metadata.get("bounds", {}).items()
        limits = ", ".join(f"{_SIGNS[sign]} {at:,}" for sign, at in bounds if math.isfinite(at))
        default = if_required if is_required(field) else _default(field)
        keys.append(Key(field.name, f"{_kind(hint)} {limits}".strip(), default, about))
        for inner in (hint, *typing.get_args(hint)):
            if isinstance(inner, type) and dataclasses.is_dataclass(inner):
                keys += [key._replace(name=f"{field.name}.{key.name}") for key in keys_of(inner)]
    return keys


def _default(field: dataclasses.Field[Any]) -> str:
    if field.default is dataclasses.MISSING or field.default in (None, ()):
        return ""
    if isinstance(field.default, float):
        return repr(field.default).replace("e-0", "e-")
    return f"{field.default:_}" if type(field.default) is int else json.dumps(field.default)


def _kind(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_kind(option) for option in arguments if option is not type(None))
    if origin is Literal:
        return ", ".join(map(json.dumps, arguments))
    if origin is tuple:
        return f"list of {_kind(arguments[0])}s"
    return _KINDS.get(origin or hint, "table" if dataclasses.is_dataclass(hint) else "any")

"""Text columns as a formula sees them, and the slips that would change a model in silence."""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.problem.levels import number_text

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
_TRUTHS = {"false": False, "true": True}


def as_written(levels: Sequence[str]) -> list[Any]:
    """The `levels` as a formula names them: 2, 2.5 and True without quotes."""
    if all(level in _TRUTHS for level in levels):
        return [_TRUTHS[level] for level in levels]
    if are_numbers(levels):
        return [int(level) if level.lstrip("-").isdigit() else float(level) for level in levels]
    return list(levels)


def are_numbers(levels: Sequence[str]) -> bool:
    """Whether all `levels` are plain numbers. A code such as 007 is not."""
    return all(_NUMBER.fullmatch(level) and number_text(float(level)) == level for level in levels)


def categories(data: Any, *contrasts: Any, levels: Any = None, **options: Any) -> Any:
    """A formula's C(). formulaic's own would count an unlisted value as the reference level."""
    from formulaic.transforms import C

    values = np.asarray(data)
    if values.dtype == bool and (levels is None or set(levels) == {False, True}):
        data, levels = values, [bool(level) for level in levels or (False, True)]
    if levels is not None:
        for value in (v for v in dict.fromkeys(values.tolist()) if v not in list(levels)):
            raise InputError(
                f"problem.formula: the data has the value {value!r}, which is not in "
                f"levels={list(levels)}. Add it there, or remove its rows."
            )
    return C(data, *contrasts, levels=levels, **options)


def require_known_levels(expression: ast.AST, levels: Mapping[str, Sequence[str]]) -> None:
    """Raise an InputError if `expression` compares a column with a value not among its `levels`."""
    for name, value in _comparisons(expression):
        if name in levels and value not in (known := as_written(levels[name])):
            raise InputError(
                f"problem.formula compares {name!r} with {value!r}, which no row has. "
                f"Its levels are {', '.join(map(repr, known[:10]))}{', …' * (len(known) > 10)}."
            )


def _comparisons(expression: ast.AST) -> Iterator[tuple[str, Any]]:
    for node in ast.walk(expression):
        match node:
            case ast.Compare(
                ast.Name(name), [ast.Eq() | ast.NotEq()], [ast.Constant(value)]
            ) | ast.Compare(ast.Constant(value), [ast.Eq() | ast.NotEq()], [ast.Name(name)]):
                yield name, value
            case ast.Call(
                ast.Attribute(ast.Name(name), "isin"), [ast.List(all_) | ast.Tuple(all_)]
            ):
                yield from ((name, item.value) for item in all_ if isinstance(item, ast.Constant))

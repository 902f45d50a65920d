"""A formula such as "visits ~ age + sex * treated", parsed and evaluated by formulaic.

A formula is code, so it comes only from this host's own config. Every term must be a function of
one row alone: one that learns from the data would differ from site to site.
"""

import ast
import functools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from agent.arrays import Matrix, Vector
from agent.errors import InputError
from agent.plugins import import_extra
from agent.problem.formula_levels import are_numbers, as_written, categories, require_known_levels
from agent.problem.shard import TextColumn

Columns = Mapping[str, Vector | TextColumn]
_QUOTED = re.compile(r"`([^`]*)`")
_WRAPPED = re.compile(r"C\((`[^`]*`|\w+)\s*[,)]")
_NOT_COLUMNS = ("np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")
_FIXED_SPLINE = ("knots=", "lower_bound=", "upper_bound=")


class Formula:
    """Use `parse_formula`.

    Attributes:
        target: The left side.
        target_columns: The columns that it names.
        columns: Those that the right side names.
        categorical: Those of them that it wraps in C().
        has_intercept: False after "- 1" or "0 +".
    """

    def __init__(self, text: str) -> None:
        self._formulaic = import_extra("formulaic", "problem.formula", "formulas")
        try:
            parsed = self._formulaic.Formula(text)
        except Exception as error:
            reason = str(error).partition("\n")[0]
            if "`.`" in reason:
                reason = "Name the columns in place of the dot, or leave the formula out."
            raise InputError(f"problem.formula cannot be read: {reason}") from None
        sides: list[Any] = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, self._formulaic.SimpleFormula) for side in sides):
            raise InputError('problem.formula must have the form "target ~ a + b".')
        left, self._factors = (
            {f.expr: f.eval_method.value for term in side for f in term.factors if f.expr != "1"}
            for side in sides
        )
        if len(left) != 1:
            raise InputError("problem.formula must have one target to the left of the ~.")
        (self.target,), self._left, self._right = left, *sides
        self.target_columns = _columns_of(left)
        self.columns = _columns_of(self._factors)
        wrapped = (_WRAPPED.match(factor) for factor in self._factors)
        self.categorical = tuple(found[1].strip("`") for found in wrapped if found)
        self.has_intercept = any(str(term) == "1" for term in self._right)
        for factor in (f for f in self._factors if f.startswith("offset(")):
            raise InputError(
                f"problem.formula cannot hold {factor}. Save those values as a column, and name "
                "that in problem.offset."
            )
        if not self.columns:
            raise InputError("problem.formula names no column to the right of the ~.")

    def evaluate_target(self, columns: Columns) -> Vector:
        """The left side, where it is an expression in numeric `columns`."""
        names, values = self._evaluate(self._left, columns)
        if len(names) != 1:
            raise InputError(f"problem.formula: the target {self.target} is not one number a row.")
        return values[:, 0]

    def numeric_factors(self, columns: Columns) -> Iterable[tuple[str, Matrix]]:
        """Each expression on the right that needs no levels, and its values on `columns`."""
        for factor, kind in self._factors.items():
            used = _columns_of({factor: kind})
            if kind == "python" and not any(isinstance(columns[c], TextColumn) for c in used):
                yield (
                    factor,
                    self._evaluate(self._formulaic.Formula(f"0 + {{{factor}}}"), columns)[1],
                )

    def interactions(self, columns: Columns) -> Iterator[Columns]:
        """For each term that combines several things, their values on `columns`.

        An expression in text columns stands for those columns. One that gives several numbers a
        row, as a spline does, is left out.
        """
        computed = dict(self.numeric_factors(columns))
        for term in self._right:
            parts: dict[str, Vector | TextColumn] = {}
            for factor in (f.expr for f in term.factors if f.expr in self._factors):
                if factor not in computed:
                    parts |= {c: columns[c] for c in _columns_of({factor: self._factors[factor]})}
                elif factor.startswith("C("):
                    numbered = tuple(f"level {at + 1}" for at in range(computed[factor].shape[1]))
                    parts[factor] = TextColumn(numbered, computed[factor].argmax(axis=1))
                elif computed[factor].shape[1] == 1:
                    parts[factor] = computed[factor][:, 0]
            if len(parts) > 1:
                yield parts

    def evaluate(self, columns: Columns) -> tuple[tuple[str, ...], Matrix]:
        """The names and the values of the terms, without the intercept.

        Every text column in `columns` must have the agreed levels, with the reference first.
        """
        self._require_sound_use(
            {n: c.levels for n, c in columns.items() if isinstance(c, TextColumn)}
        )
        names, values = self._evaluate(self._right, columns)
        return names[self.has_intercept :], values[:, int(self.has_intercept) :]

    def _require_sound_use(self, levels: Mapping[str, tuple[str, ...]]) -> None:
        for factor, kind in self._factors.items():
            if kind == "python":
                require_known_levels(_syntax_of(factor), levels)
            elif factor in self.categorical and are_numbers(levels[factor]):
                raise InputError(
                    f"problem.formula has {factor!r} both inside C() and by itself, and a column "
                    "is either categories or numbers. Write C() round it in every term, or save "
                    "a copy of the column under another name."
                )

    def _evaluate(self, side: Any, columns: Columns) -> tuple[tuple[str, ...], Matrix]:
        frame = _frame(columns)
        names, values, learnt = self._matrix(side, frame)
        for term in learnt:
            if not (all(key in term for key in _FIXED_SPLINE) or "raw=True" in term):
                raise _learns_from_data(term)
        for rows in (slice(1), slice(len(frame) // 2, None)) if len(frame) > 1 else ():
            _, part, _ = self._matrix(side, frame.iloc[rows])
            same = np.isclose(part, values[rows], 1e-9, 0, equal_nan=True).all(axis=0)
            if not same.all():
                raise _learns_from_data(names[int(same.argmin())])
        return names, values

    def _matrix(self, side: Any, frame: Any) -> tuple[tuple[str, ...], Matrix, list[str]]:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                found = side.get_model_matrix(
                    frame, context={"C": categories}, output="numpy", na_action="ignore"
                )
            values, spec = np.asarray(found, float), found.model_spec
        except Exception as error:
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            reason = str(error).partition("\n")[0]
            raise InputError(f"problem.formula cannot be evaluated: {reason}") from None
        contrasts = spec.factor_contrasts.items()
        with_levels = (f.expr for f, c in contrasts if [*map(type, c.levels)] != [bool, bool])
        computed = (f for f in with_levels if f not in frame and not _WRAPPED.match(f))
        learnt = [*spec.transform_state, *(f for f in computed if "levels=" not in f)]
        return tuple(spec.column_names), values, learnt


parse_formula = functools.lru_cache(maxsize=16)(Formula)


def _learns_from_data(term: str) -> InputError:
    return InputError(
        f"problem.formula: {term} depends on other rows than its own, so each site would compute "
        "something else. Give it fixed numbers, as in I((age - 60) / 10), C(x, levels=[0, 1]) or "
        "bs(age, knots=[50, 65], lower_bound=18, upper_bound=100)."
    )


def _columns_of(factors: Mapping[str, str]) -> tuple[str, ...]:
    names: list[str] = []
    for factor, kind in factors.items():
        if kind == "lookup":
            names.append(factor)
        elif kind == "python":
            nodes = list(ast.walk(_syntax_of(factor)))
            called = [node.func for node in nodes if isinstance(node, ast.Call)]
            names += (n.id for n in nodes if isinstance(n, ast.Name) and n not in called)
            names += re.findall(r"\bQ\(['\"](.*?)['\"]\)", factor)
    return tuple(name for name in dict.fromkeys(names) if name not in _NOT_COLUMNS)


def _syntax_of(factor: str) -> ast.AST:
    """The tree of a Python expression, in which a name in backticks is one name."""
    quoted = _QUOTED.findall(factor)
    tree = ast.parse(_QUOTED.sub(lambda found: f"_quoted_{quoted.index(found[1])}", factor))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id.startswith("_quoted_"):
            node.id = quoted[int(node.id.removeprefix("_quoted_"))]
    return tree


def _frame(columns: Columns) -> Any:
    pandas = import_extra("pandas", "problem.formula", "formulas")

    def categorical(column: TextColumn) -> Any:
        levels = as_written(column.levels)
        is_mixed = len({*map(type, levels)}) > 1  # pandas would write 5 as 5.0 beside 2.5
        index = pandas.Index(levels, dtype=object if is_mixed else None)
        return pandas.Categorical.from_codes(column.codes, index)

    return pandas.DataFrame(
        {name: categorical(c) if isinstance(c, TextColumn) else c for name, c in columns.items()}
    )

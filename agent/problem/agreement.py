"""Before the first iteration, the agents agree on columns, categories, classes and scales."""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from agent.comm.tree import Tree
from agent.errors import InputError
from agent.exchange import Exchange
from agent.job import Job
from agent.objectives.loss import Loss
from agent.privacy.listed_levels import BINARY, require_listed_levels
from agent.privacy.thresholds import check_counts
from agent.problem.design import Design
from agent.problem.diagnostics import ColumnReport
from agent.problem.formula import parse_formula
from agent.problem.limits import require_memory_for_fit
from agent.problem.objective import build_loss
from agent.problem.scaling import agree_on_scaling
from agent.problem.shard import Shard, TextColumn

_MOST_CLASSES = 1000


class Agreement(NamedTuple):
    """The result of the set-up.

    Args:
        design: The same on every agent.
        columns: At agent 0, what was found out about the pooled columns.
        warnings: At agent 0, those of every agent's data and of the pooled columns.
    """

    design: Design
    columns: ColumnReport | None
    warnings: tuple[str, ...]


def agree_on_design(job: Job, shard: Shard, tree: Tree, me: int) -> Exchange[Agreement]:
    """The set-up of agent `me`, which holds `shard` and is connected by `tree`."""
    model, loss = job.model, job.loss
    if job.is_private:
        require_listed_levels(job, shard, me)
    intercept = model.intercept and loss.has_coefficients and not loss.absorbs_intercept
    if model.formula:
        intercept = _formula_has_intercept(job) and intercept
    design = Design(shard.columns, int(shard.features.shape[1]), intercept, formula=model.formula)
    text = tuple(shard.text)
    if job.private_data:
        design, text = yield from _agree_on_columns(design, shard, tree, me)
    has_classes = job.loss.target_kind == "label" or isinstance(shard.target, TextColumn)
    design, warnings = yield from _agree_on_levels(job, design, shard, tree, text, has_classes)
    if design.formula:
        design = dataclasses.replace(design, terms=design.apply_formula(shard)[0])
    require_memory_for_fit(
        f"Agent {me}'s data",
        [shard],
        levels=design.levels,
        numeric_width=design.numeric_width,
        classes=len(design.classes or ()) if job.loss.weights_per_class else 1,
    )
    if job.is_private:
        yield from check_counts(job, design, shard, tree, me)
    is_needed = model.precondition or job.stop.tolerance or loss.own_unknowns
    if not (is_needed and _has_weights(job, design, shard, me)):
        return Agreement(design, None, warnings)
    design, report = yield from agree_on_scaling(job, design, shard, tree)
    return Agreement(design, report, warnings + (report.warnings if report else ()))


def _formula_has_intercept(job: Job) -> bool:
    assert job.model.formula is not None
    has_intercept = parse_formula(job.model.formula).has_intercept
    if has_intercept and not job.model.intercept:
        raise InputError('With a formula, write "- 1" in it in place of problem.intercept = false.')
    if job.loss.absorbs_intercept and not has_intercept:
        raise InputError(f'{job.model.objective} has no intercept: take "- 1" out of the formula.')
    return has_intercept


def _agree_on_levels(
    job: Job, design: Design, shard: Shard, tree: Tree, text: tuple[str, ...], has_classes: bool
) -> Exchange[tuple[Design, tuple[str, ...]]]:
    """The design with its levels and classes, and at agent 0 every agent's warnings."""
    listed, target = job.model.listed_levels, shard.target_name
    found = {name: shard.text[name].levels for name in text if name not in listed}
    if has_classes and target not in listed:
        found[target] = _labels(shard)
    own = (*found.values(), shard.warnings)
    if job.is_private:  # warnings stay at their site, and only 0 and 1 need no list
        listed, found, own = {target: BINARY, **listed}, {}, ((),)  # type: ignore[dict-item]
    elif found or job.private_data:
        own = yield from tree.reduce(_sorted_union(own, own), _sorted_union)
    agreed = dict(zip(found, (yield from tree.spread(own[:-1])), strict=True)) if found else {}
    levels = {name: listed.get(name) or _in_order(design, agreed[name]) for name in text}
    classes = listed.get(target) or agreed[target] if has_classes else None
    if classes is not None:
        _check_classes(job, target, classes)
    # Without an intercept, the first column's levels stand in for it.
    droppable = text[not (design.intercept or job.loss.absorbs_intercept) :]
    for_tests = job.inference.errors != "none" and not (job.model.l2 or job.model.l1)
    referenced = tuple(name for name in droppable if for_tests or name in listed)
    found_out = {"levels": levels, "classes": classes, "with_reference": referenced}
    return dataclasses.replace(design, **found_out), own[-1]  # type: ignore[arg-type]


def _in_order(design: Design, levels: tuple[str, ...]) -> tuple[str, ...]:
    """A formula takes levels that are numbers in their order as numbers."""
    is_numeric = design.formula and all(re.fullmatch(r"-?\d+(\.\d+)?", level) for level in levels)
    return tuple(sorted(levels, key=float)) if is_numeric else levels


class Form(NamedTuple):
    """What the agents' own tables must have in common."""

    columns: tuple[str, ...] | None
    width: int
    text: tuple[str, ...]
    sparse: bool
    target: str
    text_target: bool

    @classmethod
    def of(cls, shard: Shard) -> "Form":
        sparse = not isinstance(shard.features, np.ndarray)
        width, text_target = int(shard.features.shape[1]), isinstance(shard.target, TextColumn)
        return cls(shard.columns, width, tuple(shard.text), sparse, shard.target_name, text_target)

    def require_like(self, first: "Form", me: int, any_width: bool = False) -> None:
        mine, theirs = {*(self.columns or ()), *self.text}, {*(first.columns or ()), *first.text}
        lacking, extra = sorted(theirs - mine), sorted(mine - theirs)
        mixed = sorted(set(first.text) ^ set(self.text))
        differences = {
            f"its target is {self.target!r}, not {first.target!r}": self.target != first.target,
            f"it lacks {lacking} and has {extra} instead": lacking and extra,
            f"it lacks {lacking}": lacking,
            f"it also has {extra}": extra,
            f"{mixed} is text in one and numbers in the other (see problem.categorical)": mixed,
            "the target is text in one and numbers in the other (see problem.categorical)": (
                self.text_target != first.text_target
            ),
            "one is sparse and the other dense": self.sparse != first.sparse,
            f"it has {self.width} feature columns, not {first.width}": (
                self.width != first.width and not any_width
            ),
        }
        if difference := next((what for what, holds in differences.items() if holds), None):
            raise InputError(f"Agent {me}'s columns disagree with agent 0's: {difference}.")


def _agree_on_columns(
    design: Design, shard: Shard, tree: Tree, me: int
) -> Exchange[tuple[Design, tuple[str, ...]]]:
    """Agent 0's file sets the columns and their order."""
    own = Form.of(shard)
    first = Form._make((yield from tree.spread(tuple(own))))
    any_width = own.sparse and not tree.is_masked
    own.require_like(first, me, any_width)
    width = (yield from tree.agree(own.width, max)) if any_width else own.width
    return dataclasses.replace(design, columns=first.columns, numeric_width=width), first.text


def _labels(shard: Shard) -> tuple[Any, ...]:
    if isinstance(shard.target, TextColumn):
        return shard.target.levels[: _MOST_CLASSES + 1]
    assert shard.target is not None
    return tuple(np.unique(shard.target)[: _MOST_CLASSES + 1].tolist())


def _sorted_union(one: tuple[Any, ...], other: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(tuple(sorted({*a, *b})) for a, b in zip(one, other, strict=True))


def _check_classes(job: Job, target: str, classes: tuple[Any, ...]) -> None:
    shown = ", ".join(f"{c:g}" if isinstance(c, float) else repr(c) for c in classes[:5])
    found = f"{len(classes)} values ({shown}{', …' * (len(classes) > 5)})"
    if len(classes) < 2:
        raise InputError(f"The target {target!r} is {shown} in every row: there is one class.")
    if len(classes) > _MOST_CLASSES:
        raise InputError(
            f"The target {target!r} has over {_MOST_CLASSES:,} values, so it is not a class. "
            "Use least-squares, or name another problem.target."
        )
    if len(classes) > (most := job.loss.most_classes):
        raise InputError(
            f"{job.model.objective} needs {'two' if most == 2 else f'at most {most}'} classes, "
            f"but the target {target!r} has {found}. "
            "Use softmax or least-squares, or name another problem.target."
        )


def _has_weights(job: Job, design: Design, shard: Shard, me: int) -> bool:
    """Whether the unknowns are weights of the columns, which may therefore be rescaled."""
    if not (job.loss.has_coefficients and design.width):
        return False
    if job.loss.is_built_in():
        return True
    one_weight_a_column = build_loss(job, design, shard, me).dimension == (
        design.width + design.intercept + job.loss.own_unknowns
    )
    return one_weight_a_column and job.loss.start is Loss.start

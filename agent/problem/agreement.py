"""Before the first iteration, the agents agree on columns, categories, classes and scales."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from agent.comm.tree import Tree
from agent.errors import InputError
from agent.exchange import Exchange
from agent.job import Job
from agent.objectives.loss import Loss
from agent.problem.design import Design
from agent.problem.diagnostics import ColumnReport
from agent.problem.limits import require_memory_for_fit
from agent.problem.objective import build_loss
from agent.problem.scaling import agree_on_coordinates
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
    intercept = job.model.intercept and job.loss.has_coefficients
    design = Design(shard.columns, int(shard.features.shape[1]), intercept)
    text = tuple(shard.text)
    if job.private_data:
        design, text = yield from _agree_on_columns(design, shard, tree, me)
    has_classes = job.loss.target_kind == "label" or isinstance(shard.target, TextColumn)
    own = (*(shard.text[name].levels for name in text), _labels(shard) if has_classes else ())
    own = (*own, shard.warnings)
    if text or has_classes or job.private_data:
        own = yield from tree.reduce(_sorted_union(own, own), _sorted_union)
    warnings = own[-1]
    if text or has_classes:
        *levels, classes = yield from tree.spread(own[:-1])
        if has_classes:
            _check_classes(job, shard.target_name, classes)
        design = dataclasses.replace(
            design, levels=dict(zip(text, levels, strict=True)), classes=classes or None
        )
    require_memory_for_fit(
        f"Agent {me}'s data",
        [shard],
        levels=design.levels,
        numeric_width=design.numeric_width,
        classes=len(design.classes or ()) if job.loss.weights_per_class else 1,
    )
    if not _has_weights(job, design, shard, me) or not (
        job.model.precondition or job.stop.tolerance
    ):
        return Agreement(design, None, warnings)
    coordinates, report = yield from agree_on_coordinates(job, design, shard, tree)
    warnings += report.warnings if report else ()
    return Agreement(dataclasses.replace(design, rescaled=coordinates), report, warnings)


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
    own.require_like(first, me, any_width=own.sparse)
    width = (yield from tree.agree(own.width, max)) if own.sparse else own.width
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
        design.width + design.intercept
    )
    return one_weight_a_column and job.loss.start is Loss.start

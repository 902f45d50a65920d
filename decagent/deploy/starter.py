"""The net.toml that `decagent init` writes: checked against the data, so that it runs at once."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.errors import InputError
from agent.plugins import is_plugin
from agent.problem.shard import Shard, TextColumn
from coordinator_bootstrap.config import parse_config
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.plan import make_plan
from coordinator_bootstrap.shards import deal_shards
from decagent.deploy.bundle import names_a_file, own_file
from decagent.deploy.rendering import quoted, render

_AGENTS = 10
_SYNTHETIC_FOR = {
    "logistic": "classification",
    "softmax": "multiclass",
    **{name: name for name in ("mean", "huber", "range-localization", "acoustic-localization")},
}


@dataclass(frozen=True)
class Choices:
    """None leaves the choice open. Paths are as the user typed them."""

    agents: int | None = None
    data: str | None = None
    target: str | None = None
    objective: str | None = None
    algorithm: str | None = None


def starter_config(choices: Choices, base: Path) -> str:
    data = choices.data or f"synthetic:{_SYNTHETIC_FOR.get(choices.objective or '', 'regression')}"
    if names_a_file(data):
        data = _seen_from(base, data)
    spec = DataSpec(data=data, target=choices.target)
    # Own shards may all be on other hosts.
    present = _count_own_files(spec, base) if spec.is_private else 1
    if not (present or choices.objective):
        raise InputError(
            f"{own_file(data, base, 0)} is not here to guess the objective from. Give --objective."
        )
    shards = [] if choices.objective else deal_shards(spec, base, present, 0, "any")
    objective = choices.objective or _objective_for(shards)
    agents = choices.agents
    if agents is None and spec.is_private:
        agents = present or _AGENTS
    elif agents is None:
        agents = min(_AGENTS, shards[0].rows) if shards and names_a_file(data) else _AGENTS
    target = f"target = {quoted(choices.target)}"
    text = render(
        "net.toml",
        agents=agents,
        objective=quoted(_plugin_seen_from(base, objective)),
        data=quoted(data),
        target=target
        if choices.target
        else '# target = "outcome"        # default: the last column',
        # Separable classes have no optimum without it.
        l2=1.0 if objective in ("logistic", "softmax") else 0.0,
        algorithm=quoted(_plugin_seen_from(base, choices.algorithm or "w-admm")),
    )
    make_plan(parse_config(tomllib.loads(text), base))
    return text


def _seen_from(base: Path, path: str) -> str:
    return path if path.startswith(("/", "~/")) else os.path.relpath(path, base)


def _plugin_seen_from(base: Path, name: str) -> str:
    return _seen_from(base, name) if is_plugin(name) else name


def _count_own_files(spec: DataSpec, base: Path) -> int:
    files = (own_file(spec.data, base, agent) for agent in range(65_535))
    return next((agent for agent, path in enumerate(files) if not path.exists()), 0)


def _objective_for(shards: list[Shard]) -> str:
    targets = [shard.target for shard in shards if shard.target is not None]
    values: set[object] = set()
    for target in targets:
        values.update(target.levels if isinstance(target, TextColumn) else np.unique(target)[:3])
    if len(values) == 2:
        return "logistic"
    has_words = any(isinstance(target, TextColumn) for target in targets)
    return "softmax" if has_words else "least-squares"

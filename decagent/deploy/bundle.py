"""A config with the files that it names, laid flat so that they can be carried elsewhere."""

import copy
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from agent.errors import InputError
from agent.plugins import is_plugin
from coordinator_bootstrap.config import Config
from topologies.spec import WEIGHT_RULES

CONFIG_NAME = "net.toml"


@dataclass(frozen=True)
class Bundle:
    """Files are listed by the names that `document` now has for them."""

    document: dict[str, Any]
    code: dict[str, Path]
    """Everyone loads these."""
    graph: dict[str, Path]
    data: dict[str, Path]

    @property
    def files(self) -> dict[str, Path]:
        return {**self.code, **self.graph, **self.data}

    @property
    def config_text(self) -> str:
        return tomlkit.dumps(self.document)


def names_a_file(data: str) -> bool:
    return data.partition(":")[0] not in ("synthetic", "sklearn")


def own_file(pattern: str, base: Path, agent: int) -> Path:
    try:
        return locate(pattern.format(id=agent), base)
    except (LookupError, ValueError, AttributeError):
        raise InputError(f"In {pattern!r}, write the agent's id as {{id}} or {{id:02}}.") from None


def locate(name: str, base: Path) -> Path:
    return base / (Path(name).expanduser() if name.startswith("~/") else name)


def code_files(config: Config) -> dict[str, str]:
    """The user's own Python files, by the key that names each."""
    names = {"problem.objective": config.problem.objective, "algorithm.name": config.algorithm.name}
    return {key: name.rpartition(":")[0] for key, name in names.items() if is_plugin(name)}


def bundle_of(config: Config) -> Bundle:
    document = copy.deepcopy(config.document)
    taken: dict[str, Path] = {CONFIG_NAME: Path()}

    def carry(key: str, name: str, ending: str = "") -> dict[str, Path]:
        source, (section, last) = locate(name, config.base), key.split(".")
        flat = _plain(source.name)
        while taken.setdefault(flat, source) != source:
            flat = f"{last}-{flat}"
        document[section][last] = flat + ending
        return {flat: source}

    code: dict[str, Path] = {}
    graph: dict[str, Path] = {}
    data: dict[str, Path] = {}
    for key, name in code_files(config).items():
        section, last = key.split(".")
        code |= carry(key, name, document[section][last].removeprefix(name))
    network, problem = config.network, config.problem
    if network.edges:
        graph |= carry("network.edges", network.edges)
    if network.weights not in WEIGHT_RULES:
        graph |= carry("network.weights", network.weights)
    if problem.is_private:
        sources = [own_file(problem.data, config.base, agent) for agent in range(network.agents)]
        flat = "own-shard-{id}" + _plain("".join(sources[0].suffixes))
        document["problem"]["data"] = flat
        data = {flat.format(id=agent): source for agent, source in enumerate(sources)}
    elif names_a_file(problem.data):
        data = carry("problem.data", problem.data)
    return Bundle(document, code, graph, data)


def _plain(name: str) -> str:
    """As a Kubernetes ConfigMap allows."""
    return re.sub(r"[^-.\w]", "_", name, flags=re.ASCII)

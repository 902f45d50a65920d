"""The first service: clears the last run away, and puts this one's config and files in place."""

import os
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agent.errors import DecagentError, InputError
from agent.files import sync_file, write_atomically
from agent.process.launch import agent_folder
from coordinator_bootstrap.config import Config, load_config
from coordinator_bootstrap.plan import make_plan
from coordinator_bootstrap.security import fresh_keys, secret_path
from decagent.deploy.bundle import bundle_of
from decagent.deploy.container.volume import PREPARE, SUMMARY, Ending, Volume, agent_service
from decagent.deploy.keys import write_secrets

OBSERVER_PORT = 5560


def prepare(volume: Volume, services: int, environment: Mapping[str, str]) -> None:
    """Bad input is left for the summary to print: Compose would hide this service's output."""
    if any(map(volume.is_present, [SUMMARY, *map(agent_service, range(services))])):
        return  # Compose runs this again when one agent is started during a run
    shutil.rmtree(volume.marks, ignore_errors=True)
    volume.marks.mkdir()
    volume.lock_path(SUMMARY).touch()
    try:
        if environment.get("DECAGENT_RESUME", "") not in ("", "0"):
            _resume(volume)
        else:
            _start_afresh(volume, services, environment)
    except DecagentError as error:
        volume.end(PREPARE, Ending(error.exit_code, f"Error: {error}"))
    except OSError as error:
        volume.end(PREPARE, Ending(1, f"Error: {error}."))
    owner = volume.root.stat()
    for path in volume.root.rglob("*"):
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _resume(volume: Volume) -> None:
    agents = volume.config().network.agents if volume.config_path.exists() else 1
    states = (agent_folder(volume.out, agent) / "state" / "assignment" for agent in range(agents))
    if not all(map(Path.exists, states)):
        raise InputError("There is no interrupted run to resume. Unset DECAGENT_RESUME.")
    volume.resume_mark.touch()


def _start_afresh(volume: Volume, services: int, environment: Mapping[str, str]) -> None:
    config = _checked_config(services, environment)
    job = volume.config_path.parent
    for folder in (job, volume.out):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    volume.remember_origin(config)
    changes: dict[str, Any] = {
        "runtime.bootstrap": "bootstrap:5550",
        "runtime.observer": f"observer:{OBSERVER_PORT}",
        "security": {"mode": "off"},  # the network is private
    }
    if config.security.is_on:  # as `decagent run` does: the hosts' own secrets are not needed
        first, others = fresh_keys(config.network.agents)
        changes["security"] = {"bootstrap_key": first.public, "agent_keys": list(first.agents)}
        security = config.changed(changes).security
        owners = (None, *range(len(others)))
        write_secrets([secret_path(security, job, owner) for owner in owners], [first, *others])
    bundle = bundle_of(config.changed(changes))
    for name, source in bundle.files.items():
        shutil.copyfile(source, job / name)
        sync_file(job / name)
    write_atomically(volume.config_path, [bundle.config_text.encode()])


def _checked_config(services: int, environment: Mapping[str, str]) -> Config:
    try:
        assignments = [
            word
            for name in ("DECAGENT_PRESET", "DECAGENT_SET")
            for word in shlex.split(environment.get(name, ""))
        ]
    except ValueError as error:
        raise InputError(f"Cannot split DECAGENT_SET into KEY=VALUE words: {error}.") from None
    config = load_config(Path(environment["DECAGENT_CONFIG"]), assignments)
    if config.network.agents > services:
        raise InputError(
            f"network.agents is {config.network.agents}, and docker-compose.yml has {services}. "
            "Write it again with `decagent deploy compose --force`."
        )
    make_plan(config).all_shards()
    return config

"""The volume that the services share, and how each can tell where the others stand."""

import fcntl
import json
import os
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from agent.files import write_atomically, write_json
from coordinator_bootstrap.config import Config, load_config
from decagent.provenance import config_text

SUMMARY = "summary"
PREPARE = "prepare"


class Ending(NamedTuple):
    exit_code: int
    message: str = ""


@dataclass(frozen=True)
class Volume:
    root: Path

    @property
    def config_path(self) -> Path:
        return self.root / "job" / "net.toml"

    @property
    def out(self) -> Path:
        return self.root / "out"

    @property
    def resume_mark(self) -> Path:
        return self.marks / "resume"

    @property
    def marks(self) -> Path:
        """Holds what is true of one `up` only."""
        return self.root / "marks"

    def config(self) -> Config:
        return load_config(self.config_path)

    def remember_origin(self, config: Config) -> None:
        origin = {"config": config.document, "folder": os.path.relpath(config.base)}
        write_atomically(self.root / "origin.toml", [config_text(origin).encode()])

    def original_config(self) -> Config:
        """For the record: as the user wrote it, with its paths leading from the Compose file."""
        origin = tomllib.loads((self.root / "origin.toml").read_text(encoding="utf-8"))
        return replace(self.config(), document=origin["config"], base=Path(origin["folder"]))

    def end(self, service: str, ending: Ending) -> None:
        write_json(self.marks / f"{service}.json", list(ending))

    def ending(self, service: str) -> Ending | None:
        try:
            return Ending(*json.loads((self.marks / f"{service}.json").read_bytes()))
        except FileNotFoundError:
            return None

    def lock_path(self, service: str) -> Path:
        return self.marks / f"{service}.lock"

    def be_present(self, service: str) -> None:
        """Until this process ends, however that comes."""
        path = self.lock_path(service)
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT * (not path.exists()), 0o644)
        fcntl.flock(descriptor, fcntl.LOCK_EX)

    def is_present(self, service: str) -> bool:
        try:
            with self.lock_path(service).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False


def agent_service(agent: int) -> str:
    return f"agent-{agent}"

"""What `decagent deploy` is about to write for an orchestrator, and what it will say."""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from agent.errors import InputError
from agent.files import make_folder, write_atomically
from coordinator_bootstrap.config import Config
from coordinator_bootstrap.security import check_public_keys
from decagent.deploy.image import BUILD_FOLDER


@dataclass(frozen=True)
class Deployment:
    name: str
    text: str
    advice: str
    warnings: list[str] = field(default_factory=list)
    image: dict[str, bytes] = field(default_factory=dict)
    """The files of the build folder, if one is needed."""

    def write(self, folder: Path, force: bool) -> None:
        path, content = folder / self.name, self.text.encode()
        if path.exists() and path.read_bytes() != content and not force:
            raise InputError(f"{path} already exists, and differs. Replace it with --force.")
        make_folder(folder)
        write_atomically(path, [content])
        if self.image:
            shutil.rmtree(folder / BUILD_FOLDER, ignore_errors=True)
        for name, source in self.image.items():
            target = folder / BUILD_FOLDER / name
            make_folder(target.parent)
            write_atomically(target, [source])


def job_name(config_path: Path) -> str:
    """A DNS label, with room for the endings that Kubernetes adds."""
    words = re.findall(r"[a-z0-9]+", config_path.stem.lower())
    return "-".join(["decagent", *words])[:40].rstrip("-")


def require_security_decided(config: Config) -> None:
    if config.security.is_on:
        check_public_keys(config.security, config.network.agents)
    elif config.security.mode != "off":
        raise InputError(
            "A cluster is not loopback, and the config has no keys. Add them with "
            "`decagent init --hosts`, or on a private network give --set security.mode=off."
        )

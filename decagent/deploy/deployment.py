"""What `decagent deploy` is about to write for an orchestrator, and what it will say."""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from agent.errors import InputError
from agent.files import make_folder, write_atomically
from coordinator_bootstrap.config import Config
from coordinator_bootstrap.config.security import check_public_keys
from decagent.deploy.image import BUILD_FOLDER


@dataclass(frozen=True)
class Deployment:
    """An orchestrator's file, with what the user must be told about it.

    Attributes:
        name: The file's name.
        text: Its content.
        advice: How to run it.
        warnings: What may go wrong.
        image: The files of the image's build folder, if one is needed.
    """

    name: str
    text: str
    advice: str
    warnings: list[str] = field(default_factory=list)
    image: dict[str, bytes] = field(default_factory=dict)

    def write(self, folder: Path, force: bool) -> None:
        """Write the files to `folder`. A different file is replaced only with `force`."""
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
    """A DNS label made from `config_path`, with room for the endings that Kubernetes adds."""
    words = re.findall(r"[a-z0-9]+", config_path.stem.lower())
    return "-".join(["decagent", *words])[:40].rstrip("-")


def require_security_decided(config: Config) -> None:
    """Raise InputError unless `config` has keys or turns security off explicitly."""
    if config.security.is_on:
        check_public_keys(config.security, config.network.agents)
    elif config.security.mode != "off":
        raise InputError(
            "A cluster is not loopback, and the config has no keys. Add them with "
            "`decagent init --hosts`, or on a private network give --set security.mode=off."
        )

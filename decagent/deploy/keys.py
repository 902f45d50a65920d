"""Keys for a run on several hosts: the public ones into the config, each secret one into a file."""

import os
import shlex
from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError

from agent.errors import InputError
from agent.files import make_folder, write_atomically, write_together
from agent.transport.address import Address
from agent.transport.curve import Keys
from coordinator_bootstrap.config import Config, parse_config
from coordinator_bootstrap.config.security import fresh_keys, secret_path
from decagent.deploy.bundle import code_files, names_a_file
from topologies.spec import WEIGHT_RULES


def secure_config(
    text: str, path: Path, bootstrap: str | None, this_host: str, force: bool
) -> Config:
    """Write `text` to `path` with new keys in it, and keep its comments and order."""
    try:
        document = tomlkit.parse(text)
    except TOMLKitError as error:
        raise InputError(f"Cannot add keys to {path}: {error}.") from None
    base = path.resolve().parent
    config = parse_config(document.unwrap(), base)
    agents, security = config.network.agents, config.security
    files = [secret_path(security, base, owner) for owner in (None, *range(agents))]
    if not force and (security.bootstrap_key or security.agent_keys):
        raise InputError(f"{path} already has keys. Replace them all with --force.")
    if not force and (taken := next(filter(Path.exists, files), None)):
        raise InputError(
            f"{taken} already exists. Replace the keys with --force, or name another folder in "
            "security.secrets."
        )

    address = _meeting_place(config, bootstrap, this_host)
    own, others = fresh_keys(agents)
    listed = tomlkit.array().multiline(True)
    listed.extend(own.agents)
    document.setdefault("runtime", tomlkit.table())["bootstrap"] = str(address)
    section = document.setdefault("security", tomlkit.table())
    section.update(mode="curve", bootstrap_key=own.public, agent_keys=listed)
    secured = parse_config(document.unwrap(), base)
    # Together, or a full disk could leave new secret keys beside the old public ones.
    config_file = path.resolve(), tomlkit.dumps(document).encode(), 0o666
    write_together([*_secret_files(files, [own, *others]), config_file])
    return secured


def _meeting_place(config: Config, given: str | None, this_host: str) -> Address:
    old = config.bootstrap
    if given is None:
        return Address(this_host, old.port) if old.is_loopback else old
    address = Address.parse(given, "--bootstrap")
    if address.is_wildcard:
        raise InputError(f"--bootstrap must name a host that others can call, not {given!r}.")
    return address._replace(port=address.port or old.port)


def write_secrets(files: list[Path], keys: list[Keys]) -> None:
    write_together(_secret_files(files, keys))


def _secret_files(files: list[Path], keys: list[Keys]) -> list[tuple[Path, bytes, int]]:
    """What to write, once this has made the folder for it."""
    folder = files[0].parent
    if not folder.exists():
        make_folder(folder, 0o700)
        write_atomically(folder / ".gitignore", [b"*\n"])
    heading = "# decagent secret key, format 1. Keep it on its own host."
    pairs = zip(files, keys, strict=True)
    return [(path, f"{heading}\n{key.secret}\n".encode(), 0o600) for path, key in pairs]


def copying_advice(config: Config, path: Path, kept: bool) -> str:
    problem, network, name = config.problem, config.network, shlex.quote(path.name)
    folder, agents = Path(config.security.secrets), network.agents
    everyone = [path.name, *code_files(config).values()]
    first = [str(folder / "bootstrap.secret"), *filter(None, [network.edges])]
    if network.weights not in WEIGHT_RULES:
        first.append(network.weights)
    each = [str(folder / "agent-N.secret")]
    if problem.is_private:
        each.append(f"its own {problem.data}")
    elif names_a_file(problem.data):
        first.append(problem.data)
    return f"""\
{"Added public keys to" if kept else "Wrote"} {path}. \
The {agents + 1} secret keys are in {os.path.relpath(config.base / folder)}/.

On {config.bootstrap.host}, which the agents will call at port {config.bootstrap.port}:
  copy  {", ".join([*everyone, *first])}
  run   decagent bootstrap --config {name}

On the host of each agent N, from 0 to {agents - 1}:
  copy  {", ".join([*everyone, *each])}
  run   decagent --id N --config {name}

Keep the paths and the file modes (scp -p), and give no host another's secret key.
Start them in any order. If the bootstrap will run elsewhere, change runtime.bootstrap."""

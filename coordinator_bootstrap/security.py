"""The [security] section of net.toml, and the keys that it names."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import zmq

from agent.errors import InputError
from agent.settings import setting
from agent.transport.address import Address
from agent.transport.curve import Keys


@dataclass(frozen=True, kw_only=True)
class SecuritySpec:
    mode: Literal["auto", "curve", "off"] = setting(
        "auto", about="auto: CURVE when there are keys, which it takes to leave loopback"
    )
    bootstrap_key: str | None = setting(None, about="the bootstrap's public key")
    agent_keys: tuple[str, ...] = setting((), about="each agent's public key, in order of id")
    secrets: str = setting("keys", about="the folder that holds this host's own secret key")

    @property
    def is_on(self) -> bool:
        has_keys = bool(self.bootstrap_key or self.agent_keys)
        return self.mode == "curve" or (self.mode == "auto" and has_keys)


def secret_path(spec: SecuritySpec, base: Path, agent: int | None) -> Path:
    return base / spec.secrets / ("bootstrap.secret" if agent is None else f"agent-{agent}.secret")


def load_keys(
    spec: SecuritySpec,
    base: Path,
    agents: int,
    agent: int | None,
    addresses: list[Address],
    key_file: Path | None = None,
) -> Keys | None:
    """The keys of an agent, or of the bootstrap if `agent` is None. None when security is off."""
    if not spec.is_on:
        outside = [address for address in addresses if not address.is_loopback]
        if outside and spec.mode != "off":
            raise InputError(
                f"{outside[0].host} is not loopback, and the config has no keys. Make them with "
                '`decagent init --hosts`, or on a private network set security.mode = "off".'
            )
        return None
    if not spec.bootstrap_key or len(spec.agent_keys) != agents:
        raise InputError(
            f"Security needs security.bootstrap_key and {agents} security.agent_keys, and the "
            f"config has {len(spec.agent_keys)}. `decagent init --hosts` makes them."
        )
    path = key_file or secret_path(spec, base, agent)
    who = "the bootstrap" if agent is None else f"agent {agent}"
    try:
        secret = path.read_text().split()[-1]
        public = zmq.curve_public(secret.encode()).decode()
    except OSError as error:
        raise InputError(f"Cannot read {who}'s secret key {path}: {error.strerror}.") from None
    except (ValueError, IndexError, zmq.ZMQError):
        raise InputError(f"{path} is not a secret key.") from None
    if public != (spec.bootstrap_key if agent is None else spec.agent_keys[agent]):
        raise InputError(f"Wrong key: {path} is not {who}'s key in this config.")
    return Keys(secret, public, spec.bootstrap_key, spec.agent_keys)


def fresh_keys(agents: int) -> tuple[Keys, list[Keys]]:
    """New keys for the bootstrap and for each agent."""
    pairs = [[key.decode() for key in zmq.curve_keypair()] for _ in range(agents + 1)]
    bootstrap, *others = (public for public, _ in pairs)
    first, *rest = (Keys(secret, public, bootstrap, tuple(others)) for public, secret in pairs)
    return first, rest

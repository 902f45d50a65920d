"""The [compression] section of net.toml."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CompressionSpec:
    pass

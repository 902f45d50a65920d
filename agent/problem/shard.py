"""One agent's rows, as they were read. The agents encode text columns later, together."""

from dataclasses import dataclass, field

from agent.arrays import Features, Vector


@dataclass(frozen=True)
class TextColumn:
    """Row r holds `levels[codes[r]]`. Only levels that occur in this shard are listed."""

    levels: tuple[str, ...]
    codes: Vector


@dataclass(frozen=True)
class Shard:
    features: Features
    """The numeric columns: finite float64, dense or CSR."""
    target: Vector | TextColumn | None
    """None for an objective that has no target."""
    columns: tuple[str, ...] | None = None
    """Names of the numeric columns. None where the source has none: they are then x0, x1, …"""
    target_name: str = "target"
    text: dict[str, TextColumn] = field(default_factory=dict)
    """Columns to encode one-hot."""
    held_out: "Shard | None" = None
    """Rows kept out of the fit, for the test score."""
    dropped_rows: int = 0
    """Rows left out for missing values. Over all shards this sums to the total."""
    warnings: tuple[str, ...] = ()
    """What the user should know about how these rows were read."""

    @property
    def rows(self) -> int:
        return int(self.features.shape[0])

"""The keys of [problem] that say where the rows are and how to read them."""

from dataclasses import dataclass
from typing import Any, Literal

from agent.settings import setting


@dataclass(frozen=True, kw_only=True)
class DataSpec:
    data: str = setting(about='a file, "shards/{id}.csv", "sklearn:NAME" or "synthetic:NAME"')
    target: str | None = setting(None, about="the column to predict; the last by default")
    features: tuple[str, ...] | None = setting(None, about="the columns to use; all by default")
    drop: tuple[str, ...] = setting((), about="columns to leave out")
    missing: Literal["refuse", "drop"] = setting("refuse", about="rows with missing values")
    partition: str = setting("contiguous", about="contiguous, shuffled, by-label or a column")
    test_fraction: float = setting(
        0.0, about="share of each agent's rows held out for a score", at_least=0, below=1
    )
    synthetic: dict[str, Any] = setting({}, about="settings of a synthetic data set")

    @property
    def is_private(self) -> bool:
        """Each agent reads its own file, and the bootstrap reads none."""
        return "{id" in self.data

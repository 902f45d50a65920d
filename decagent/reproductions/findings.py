"""What a reproduction found, as text and as files."""

import dataclasses
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from agent.files import write_json
from decagent.comparison.figures import Figure, Panel, draw
from decagent.comparison.ranking import aligned, settings_text
from decagent.reproductions.lab import Curve

FINDINGS_FORMAT = 1
_VERDICTS = {True: "agrees", False: "DISAGREES", None: "not tested"}


@dataclass(frozen=True)
class Claim:
    name: str
    paper: str
    measured: str
    agrees: bool | None
    """None where this run could not test it."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """The numbers behind `measured`."""


@dataclass(frozen=True)
class Table:
    title: str
    lines: Sequence[Sequence[str]]


@dataclass
class Findings:
    paper: str
    claims: list[Claim] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was done otherwise than in the paper, or not at all."""

    def as_text(self) -> str:
        return "\n\n".join(self._paragraphs())

    def _paragraphs(self) -> Iterator[str]:
        yield self.paper
        for table in self.tables:
            words = {0, *(i for i, title in enumerate(table.lines[0]) if title == "settings")}
            yield f"{table.title}\n{textwrap.indent(aligned(table.lines, words), '  ')}"
        for claim in self.claims:
            lines = {"Paper:": claim.paper, "Measured:": claim.measured}
            lines["Verdict:"] = _VERDICTS[claim.agrees]
            yield "\n".join(_hanging(f"{head:<10}", text) for head, text in lines.items())
        yield "\n".join(["Not as in the paper:", *(_hanging("- ", note) for note in self.notes)])

    def save(self, out: Path, about: Mapping[str, object]) -> None:
        content = {"format": FINDINGS_FORMAT, **about, **dataclasses.asdict(self)}
        write_json(out / "reproduction.json", content, indent=None)
        for figure in self.figures:
            draw(figure, out / f"{figure.name}.png")


def _hanging(head: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=head, subsequent_indent=" " * len(head))


def number(value: float) -> str:
    if not math.isfinite(value):
        return "never"
    return f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.3g}"


def listed(figures: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {number(value)}" for name, value in figures.items())


def costs(curves: Sequence[Curve], column: str) -> dict[str, float]:
    return {curve.label: curve.cost(column) for curve in curves}


def is_least(figures: Mapping[str, float], name: str) -> bool:
    return all(figures[name] < value for other, value in figures.items() if other != name)


def cost_table(title: str, curves: Sequence[Curve], columns: Mapping[str, str]) -> Table:
    """`columns` gives each column of the curves its heading."""
    lines = [["method", "iterations", *columns.values(), "error", "settings"]]
    for curve in curves:
        spent = [number(curve.last(column)) for column in ("iteration", *columns)]
        error = "diverged" if curve.diverged else f"{curve.last('error'):.1e}"
        lines.append([curve.label, *spent, error, settings_text(curve.settings)])
    return Table(title, lines)


def panels(
    title: str, curves: Sequence[Curve], columns: Mapping[str, str], error: str
) -> list[Panel]:
    return [
        Panel(title, heading, error, [curve.against(column) for curve in curves])
        for column, heading in columns.items()
    ]


def time_heading(processes: bool) -> str:
    return "real seconds" if processes else "modelled time"


def untimed(name: str, paper: str) -> Claim:
    return Claim(name, paper, "Only the simulator has the paper's random link times.", None)

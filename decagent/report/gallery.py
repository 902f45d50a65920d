"""All the figures of a report, drawn once for the page and for the files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from agent.files import write_atomically
from decagent.report.figures import convergence_figure, times_figure, traffic_figure
from decagent.report.loading import SavedRun
from decagent.report.network import network_figure
from decagent.report.style import render
from decagent.traces import trace_of

_CURVES = {
    "error-by-bytes": ("wire_bytes", "error"),
    "error-by-time": ("seconds", "error"),
    "error-by-iteration": ("iteration", "error"),
    "disagreement-by-iteration": ("iteration", "disagreement"),
}


class Gallery(NamedTuple):
    curves: dict[str, Figure]
    of_runs: list[dict[str, Figure]]

    def save(self, folder: Path, file_format: str) -> None:
        """Runs are numbered in the report's order: their names may not do as file names."""
        named = dict(self.curves)
        for number, figures in enumerate(self.of_runs, 1):
            suffix = f"-{number}" if len(self.of_runs) > 1 else ""
            named |= {name + suffix: figure for name, figure in figures.items()}
        for name, figure in named.items():
            write_atomically(folder / f"{name}.{file_format}", [render(figure, file_format)])


def draw(runs: Sequence[SavedRun]) -> Gallery:
    methods = [run.result["algorithm"] for run in runs]
    labels = methods if len(set(methods)) == len(runs) else [run.name for run in runs]
    traces = {label: trace_of(run.records) for label, run in zip(labels, runs, strict=True)}
    return Gallery(
        {name: convergence_figure(traces, x, y) for name, (x, y) in _CURVES.items()},
        [
            {
                "network": network_figure(run.agents, run.records),
                "traffic": traffic_figure(run.result),
                "times": times_figure(run.result),
            }
            for run in runs
        ],
    )

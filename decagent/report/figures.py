"""Charts of runs, as Matplotlib figures."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from agent.errors import InputError, suggest
from decagent.report.style import COLOURS, DASHES, GRID, MUTED, literal, new_figure
from decagent.traces import Columns

_X_AXES = {
    "iteration": ("Iterations", ""),
    "wire_bytes": ("Algorithm bytes on the wire", "B"),
    "seconds": ("Time", "s"),
}
_Y_AXES = {"error": "Relative error", "disagreement": "Disagreement"}
# Runs whose lengths differ by more than this only fit on a logarithmic axis.
_WIDEST_LINEAR_RANGE = 12
_LARGEST_DRAWN = 1e100


def convergence_figure(
    traces: Mapping[str, Columns], x: str = "iteration", y: str = "error"
) -> Figure:
    """One curve for each named trace. `x` is iteration, wire_bytes or seconds."""
    for name, choices in ((x, _X_AXES), (y, _Y_AXES)):
        if name not in choices:
            raise InputError(f"A trace cannot be drawn with {name!r}. {suggest(name, choices)}")
    figure, axes = new_figure()
    lines, ends = [], []
    for index, trace in enumerate(traces.values()):
        across, up = np.array(trace[x], float), np.array(trace[y], float)
        drawn = (up > 0) & (up < _LARGEST_DRAWN)
        dashes, colour = divmod(index, len(COLOURS))
        lines += axes.plot(
            across[drawn],
            up[drawn],
            color=COLOURS[colour],
            linestyle=DASHES[dashes % len(DASHES)],
            marker="o" if drawn.sum() == 1 else "",
            linewidth=1.8,
        )
        ends += list(across[drawn][-1:])
    if ends:
        axes.set_yscale("log")
    else:
        axes.text(0.5, 0.5, "No samples", color=MUTED, ha="center", transform=axes.transAxes)
    label, unit = _X_AXES[x]
    if ends and max(ends) > _WIDEST_LINEAR_RANGE * min(ends) > 0:
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(left=min(ends) / 300)
    else:
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=x != "seconds", steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(unit, sep=" " if unit else ""))
    axes.set(xlabel=label, ylabel=_Y_AXES[y])
    axes.grid(color=GRID)
    if lines:
        axes.legend(lines, [literal(name) for name in traces], frameon=False, fontsize=9)
    return figure

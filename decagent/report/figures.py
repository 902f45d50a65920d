"""Charts of runs, as Matplotlib figures."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from agent.errors import InputError, suggest
from agent.measurements.record import Json
from decagent.report.style import COLOURS, DASHES, GRID, INK, MUTED, literal, new_figure, tidy
from decagent.traces import Columns
from decagent.units import bytes_text

_X_AXES = {
    "iteration": ("Iterations", ""),
    "wire_bytes": ("Algorithm bytes on the wire", "B"),
    "seconds": ("Time", "s"),
}
_Y_AXES = {"error": "Relative error", "disagreement": "Disagreement"}
# Runs whose lengths differ by more than this only fit on a logarithmic axis.
_WIDEST_LINEAR_RANGE = 12
_LARGEST_DRAWN = 1e100
_LAYERS = {"payload_bytes": "payload", "framing_bytes": "our framing", "zmq_bytes": "ZeroMQ"}
_MOST_BARS = 80
_MOST_INSET_NAMES = 6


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
    names = [literal(name) for name in traces]
    if len(lines) > _MOST_INSET_NAMES:
        figure.set_figheight(figure.get_figheight() + 0.19 * len(lines) / 2)
        figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    elif lines:
        axes.legend(lines, names, frameon=False, fontsize=9)
    return figure


def traffic_figure(result: Json) -> Figure:
    """Each class of traffic, split into the numbers themselves and what is added to them."""
    figure, axes = new_figure(6.2, 2.5)
    traffic = result["traffic"]
    classes = [name for name in traffic if name != "total" and traffic[name]["wire_bytes"]]
    ends = np.zeros(len(classes))
    for (key, label), colour in zip(_LAYERS.items(), (0, 5, 4), strict=True):
        counts = [traffic[name][key] for name in classes]
        bars = axes.barh(classes, counts, 0.62, left=ends, color=COLOURS[colour], label=label)
        ends += counts
    axes.bar_label(bars, [bytes_text(end) for end in ends], padding=4, fontsize=9, color=INK)
    axes.set_xlim(0, 1.15 * ends.max(initial=1))
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.grid(axis="x", color=GRID)
    if classes:
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def times_figure(result: Json) -> Figure:
    """Computing and waiting get a scale each: in a walk, one is a sliver of the other."""
    figure = Figure(figsize=(6.2, 3.2), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    ids = [agent["id"] for agent in result["agents"]]
    for axes, key, colour in zip(
        panels, ("computing", "waiting"), (COLOURS[0], "#aab3c0"), strict=True
    ):
        seconds = np.zeros(max(ids) + 1)
        seconds[ids] = [agent["seconds"][key] for agent in result["agents"]]
        if len(ids) <= _MOST_BARS:
            axes.bar(ids, seconds[ids], color=colour)
        else:
            axes.stairs(seconds, np.arange(seconds.size + 1) - 0.5, fill=True, color=colour)
        tidy(axes).set(ylabel=key.capitalize(), ylim=(0, 1.12 * seconds.max() or 1))
        axes.yaxis.set_major_formatter(EngFormatter("s"))
        axes.grid(axis="y", color=GRID)
    if straggler := result["straggler"]:
        panels[0].bar(straggler["id"], straggler["computing"], color=COLOURS[1], ec=COLOURS[1])
    panels[1].set_xlabel("Agent")
    panels[1].margins(x=0.01)
    panels[1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    figure.align_ylabels()
    return figure

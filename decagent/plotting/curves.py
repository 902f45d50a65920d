"""A logged value against steps, bytes or time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from decagent.plotting.charts import Panel, Series, draw_panel
from decagent.plotting.fonts import show_literally
from decagent.plotting.style import add_legend, new_figure

AXES = {"step": "Steps", "wire_bytes": "Algorithm bytes of all agents", "seconds": "Seconds"}


def curve_figure(name: str, curves: Mapping[str, Mapping[str, Sequence[float]]], x: str) -> Figure:
    """Draw the value `name` of each run in `curves` against `x`, which is one of `AXES`."""
    figure, (axes,) = new_figure(5.6, 3.6)
    series = [_means(label, curve[x], curve["value"]) for label, curve in curves.items()]
    spans_magnitudes = x == "wire_bytes" and len(series) > 1
    panel = Panel("", AXES[x], name, series, "log" if spans_magnitudes else "linear", "linear")
    add_legend(axes, draw_panel(axes, panel, list(curves)).items())
    show_literally(axes.yaxis.label)
    return figure


def _means(label: str, x: Sequence[float], y: Sequence[float]) -> Series:
    """One point for each x, since all the steps between two exchanges have the same bytes."""
    places, which = np.unique(x, return_inverse=True)
    return Series(label, places.tolist(), (np.bincount(which, y) / np.bincount(which)).tolist())

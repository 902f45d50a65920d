"""Line charts as plain data, so that what is drawn can also be saved as JSON."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from agent.files import write_atomically

Scale = Literal["log", "linear"]
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_COLUMNS = 3
# A diverging method would otherwise flatten every other curve.
_HIGHEST = 1e4


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float]


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_scale: Scale = "log"
    y_scale: Scale = "log"
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    panels: Sequence[Panel]


def draw(figure: Figure, path: Path) -> None:
    """As a PNG. A label has one colour in every panel, and all share one legend."""
    from matplotlib.figure import Figure as Canvas  # without pyplot, no display is looked for

    columns = min(_COLUMNS, len(figure.panels)) if len(figure.panels) != 4 else 2
    rows = -(-len(figure.panels) // columns)
    labels = list(dict.fromkeys(series.label for p in figure.panels for series in p.series))
    size = max(4.2 * columns, 6.4), 3.2 * rows + 0.6 + 0.25 * (len(labels) // 4)
    canvas: Any = Canvas(figsize=size, layout="constrained")
    handles: dict[str, Any] = {}
    for index, panel in enumerate(figure.panels, 1):
        handles |= _draw_panel(canvas.add_subplot(rows, columns, index), panel, labels)
    if figure.title:
        canvas.suptitle(figure.title)
    if labels:
        canvas.legend(
            [handles[label] for label in labels],
            labels,
            loc="outside lower center",
            ncols=min(len(labels), max(columns, 2) + 1),
            frameon=False,
        )
    picture = io.BytesIO()
    canvas.savefig(picture, format="png", dpi=90)
    write_atomically(path, [picture.getvalue()])


def _draw_panel(axes: Any, panel: Panel, labels: list[str]) -> dict[str, Any]:
    handles, shown = {}, [np.empty(0)]
    for series in panel.series:
        x, y = np.array(series.x, float), np.array(series.y, float)
        keep = np.isfinite(x) & np.isfinite(y)
        keep &= (x > 0) | (panel.x_scale == "linear")
        keep &= (y > 0) | (panel.y_scale == "linear")
        dash, colour = divmod(labels.index(series.label), len(_COLOURS))
        shown.append(np.minimum(y[keep], 1e100))  # a logarithmic axis overflows near 1e308
        (handles[series.label],) = axes.plot(
            x[keep], shown[-1], color=_COLOURS[colour], linestyle=_DASHES[dash % len(_DASHES)]
        )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if (values := np.concatenate(shown)).size:
        axes.set(xscale=panel.x_scale, yscale=panel.y_scale)
        if panel.y_range:
            axes.set_ylim(panel.y_range)
        elif values.min() < 1 and values.max() > _HIGHEST:
            axes.set_ylim(values.min() / 3, _HIGHEST)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    return handles

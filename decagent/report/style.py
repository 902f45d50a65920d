"""The look that all figures share. They are drawn without pyplot, so they touch no global state."""

import io
import warnings

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
DASHES = ("-", "--", ":", "-.")
INK, MUTED, GRID = "#1c2430", "#5b6675", "#e4e8ee"
_LONGEST_NAME = 36


def new_figure(width: float = 5.2, height: float = 3.5) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, tidy(figure.add_subplot())


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
    axes.set_axisbelow(True)
    return axes


def literal(text: str) -> str:
    """A name, short enough for a legend, and with no dollar sign left to open mathematics."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    if len(text) > _LONGEST_NAME:
        text = f"{text[:8]}…{text[9 - _LONGEST_NAME :]}"
    return text.replace("$", r"\$")


def render(figure: Figure, file_format: str) -> bytes:
    """The same figure gives the same bytes. Fonts are embedded as journals ask."""
    content = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    with rc_context({"svg.hashsalt": "decagent", "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name in full
        figure.savefig(content, format=file_format, dpi=200, metadata=undated)
    return content.getvalue()

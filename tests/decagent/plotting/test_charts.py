import math

import pytest

from decagent.plotting.charts import Panel, Series, draw_panel
from decagent.plotting.convergence import convergence_figure
from decagent.plotting.style import new_figure, render

TRACE = {"iteration": [0, 1, 2], "seconds": [0.0, 0.1, 0.2], "error": [1.0, 0.1, 0.01]}


def legend_of(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_a_figure_takes_any_name(kind, start):
    figure = convergence_figure(dict.fromkeys(["$\\bad$", "--> 日本\0", "x" * 300], TRACE))
    assert legend_of(figure) == ["$\\bad$", "--> 日本?", "x" * 8 + "…" + "x" * 27]
    assert render(figure, kind).startswith(start)


def test_names_that_are_shortened_alike_keep_their_own_curves():
    figure = convergence_figure({f"{'x' * 40}{n}{'x' * 40}": TRACE for n in range(2)})
    assert len({line.get_color() for line in figure.axes[0].get_legend().get_lines()}) == 2


def test_a_long_name_does_not_push_its_clock_out_of_the_legend():
    traces = dict.fromkeys(["a" * 99, "b"], TRACE)
    first, second = legend_of(convergence_figure(traces, "seconds", clocks=["real", "modelled"]))
    assert first.endswith("a (real time)") and second == "b (modelled time)"


def test_points_that_cannot_be_drawn_are_left_out_and_divergence_is_cut_off():
    _, (axes,) = new_figure(4, 3)
    series = Series("a", range(8), [1, 0.5, None, 0, math.nan, 1e9, 1e300, math.inf])
    (line,) = draw_panel(axes, Panel("", "", "", [series]), ["a"]).values()
    assert line.get_xydata().tolist() == [[1, 0.5], [5, 1e9]]
    assert axes.get_ylim()[1] == 1e4

import io

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from decagent.plotting.convergence import convergence_figure
from decagent.plotting.style import render

TRACE = {"iteration": [0, 1], "error": [1.0, 0.1]}
CHINESE, ARABIC, URDU = "数据", "بيانات", "ہے"


def write_font(path, family, characters):
    """A font that draws each of the characters as a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, characters), "triangle"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": family, "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A folder that stands for all of the machine's fonts."""
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [*map(str, tmp_path.iterdir())])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    return tmp_path


def figure_and_fallbacks(name):
    figure = convergence_figure({name: TRACE})
    return figure, figure.axes[0].get_legend().get_texts()[0].get_fontfamily()[1:]


@pytest.mark.filterwarnings("error:Glyph")
def test_each_script_is_drawn_with_a_font_that_has_it(installed):
    (installed / "0.ttf").write_bytes(b"not a font")
    write_font(installed / "1.ttf", "Last Resort", CHINESE)
    write_font(installed / "2.ttf", "Test Chinese", CHINESE)
    write_font(installed / "3.ttf", "Test Thai", "ก")
    write_font(installed / "4.ttf", "Test Arabic", ARABIC + URDU)
    figure, fallbacks = figure_and_fallbacks(f"{CHINESE} {ARABIC} {URDU}")
    assert fallbacks == ["Test Chinese", "Test Arabic"]
    figure.savefig(io.BytesIO(), format="png")  # which warns of any character drawn as a box


@pytest.mark.filterwarnings("error:Glyph")
def test_without_such_a_font_the_figure_is_still_drawn(installed):
    figure, fallbacks = figure_and_fallbacks(CHINESE)
    assert not fallbacks and render(figure, "png").startswith(b"\x89PNG")

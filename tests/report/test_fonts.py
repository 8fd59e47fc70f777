import io

import pytest
from matplotlib.figure import Figure

from adept_actors.report import _fonts


@pytest.fixture(autouse=True)
def nothing_remembered():
    _fonts._family_with.cache_clear()
    _fonts._say_once.cache_clear()


def test_a_character_that_the_usual_font_lacks_is_drawn_with_another():
    if not (family := _fonts._family_with("量")):
        pytest.skip("no Chinese font is installed")
    text = (figure := Figure()).text(0, 0, "量子.frequency")
    _fonts.find_fonts(figure)
    assert family in text.get_fontfamily()
    figure.savefig(io.BytesIO())  # a missing glyph warns, which fails the test


def test_without_such_a_font_that_is_said_once(monkeypatch, capsys):
    monkeypatch.setattr(_fonts, "_installed", list)
    for name in ("量子", "ビット"):
        (figure := Figure()).text(0, 0, name)
        _fonts.find_fonts(figure)
    assert capsys.readouterr().err.count("No installed font") == 1
    _fonts._family_with.cache_clear()

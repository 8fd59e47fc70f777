from matplotlib.text import Text

from adept_actors import compare
from adept_actors.experiments import Scenario, forecast
from adept_actors.report import draw_comparison, draw_forecast

SHORT = {"windows": 8, "seeds": 1, "recalibrate_every": ["2s"]}


def names_the_rival(figure):
    return any("recalibrated every 2s" in text.get_text() for text in figure.findobj(Text))


def test_a_forecast_shows_its_rival():
    assert names_the_rival(draw_forecast(forecast(Scenario(source="repetition", distance=3, **SHORT))))


def test_a_comparison_shows_its_rival_with_and_without_logical_errors():
    (row,) = compare("repetition", "adaptive", distance=3, sampler="statistical", logical=True, **SHORT)
    assert names_the_rival(draw_comparison([row], "by the logical error"))
    del row["logical"]
    assert names_the_rival(draw_comparison([row], "by the excess"))

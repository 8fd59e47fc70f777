"""Pictures and summaries. Private."""

from adept_actors.report._answer_pictures import draw_budget, draw_forecast
from adept_actors.report._canvas import save
from adept_actors.report._chip import draw_patterns
from adept_actors.report._compare_picture import draw_comparison
from adept_actors.report._figure_pictures import DRAWINGS
from adept_actors.report._live_server import serve_live_page
from adept_actors.report._replay_page import NOT_TUNED, replay_page, zeta_rows
from adept_actors.report._run_page import run_page
from adept_actors.report._run_picture import draw_on, draw_run

__all__ = [
    "DRAWINGS", "NOT_TUNED", "draw_budget", "draw_comparison", "draw_forecast", "draw_on", "draw_patterns",
    "draw_run", "replay_page", "run_page", "save", "serve_live_page", "zeta_rows",
]  # fmt: skip

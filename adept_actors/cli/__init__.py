"""The `adept` program. Private."""

from adept_actors.cli._main import main

__all__ = ["main"]

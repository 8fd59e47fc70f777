"""Progress on stderr: a live view on a terminal, and plain lines elsewhere."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

from adept_actors._text import printable
from adept_actors.cli._common import say

Advance = Callable[[int, Callable[[], str]], None]
"""Takes the amount done, and a function that describes the present state if it is to be shown.
Only a terminal shows more than the first line of that."""


@contextlib.contextmanager
def progress(unit: str, total: int | None) -> Iterator[Advance]:
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console)
    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    task = bar.add_task("", total=total)
    due, pause = 0.0, 0.1 if console.is_terminal else 1.0

    def advance(done: int, describe: Callable[[], str]) -> None:
        nonlocal due, pause
        if time.monotonic() < due:
            return
        line = f"{unit} {done:,}{f' of {total:,}' if total else ''}  {describe()}".rstrip()
        line, _, more = line.partition("\n")
        if console.is_terminal:
            bar.update(task, completed=done, description=line)
            live.update(
                Group(bar, *(Text(printable(row), no_wrap=True) for row in more.splitlines())), refresh=True
            )
        else:
            say(line, err=True)
            pause = min(1.2 * pause, 300)  # a log of days stays short
        due = time.monotonic() + pause

    with live if console.is_terminal else contextlib.nullcontext():
        yield advance

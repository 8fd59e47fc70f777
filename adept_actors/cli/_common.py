"""Options and output that commands share."""

import contextlib
import itertools
import json
import logging
import math
import os
import shlex
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from adept_actors._choices import USUAL_WINDOW_ROUNDS
from adept_actors._text import printable, read_text
from adept_actors._units import rounded
from adept_actors.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_STOP_WITHIN_S = 15

OPTIMIZERS = ("adaptive", "parabolic", "nelder-mead", "spsa")


class Finite(click.FloatRange):
    """click's ranges let NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Finite(0, 1e30, min_open=True)
PATH = click.Path(path_type=Path)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON value on stdout.")
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**60), default=0, metavar="S", help="Fixes every random choice."
)
token_option = click.option(
    "--token-file", type=PATH, metavar="FILE", help="Holds the shared secret. Default: $ADEPT_TOKEN, if set."
)
distance_option = click.option("--distance", type=int, metavar="D", help="For a topology with a family.")
window_rounds_option = click.option(
    "--window-rounds",
    type=click.IntRange(1, 2**40),
    metavar="N",
    help=f"Rounds under one setting. Default: {USUAL_WINDOW_ROUNDS:,}, unless a simulation's file gives it.",
)


def together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def token_in(file: Path | None) -> str | None:
    # Not a flag's value, which other users of the machine could read.
    return read_text(file).strip() if file else os.environ.get("ADEPT_TOKEN", "").strip() or None


def command_line() -> str:
    """The running command with every option that has a value, so that it stays the same if a default changes."""
    context = click.get_current_context()
    words = ["adept", str(context.info_name)]
    for param in context.command.params:
        value = context.params[str(param.name)]
        for each in value if isinstance(value, tuple) else [value]:
            if each is not None and each is not False and param.name not in ("out", "as_json"):
                if isinstance(param, click.Option):
                    words.append(param.opts[0])
                if each is not True:
                    words.append(str(each))
    return shlex.join(words)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, allow_nan=False))


def short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def rounded_if_known(value: float | None, unit: str) -> str:
    return "" if value is None else rounded(value, unit)


def say(text: str, *, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        # As Text, so that brackets in a user's names are not read as markup.
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=130)).print(table)


def new_folder_name(stem: str) -> Path:
    return next(
        path for number in itertools.count(1) if not os.path.lexists(path := Path(f"{stem}-{number}"))
    )


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a folder: {error.strerror}.") from None
    return path


def refuse_inputs(outputs: Iterable[Path], inputs: Sequence[Path | None]) -> None:
    """Also under another name, or through a link."""
    for output, each in itertools.product(outputs, filter(None, inputs)):
        with contextlib.suppress(OSError):
            if output.samefile(each):
                raise InputError(
                    f"{output}: is an input of this command, and is left as it is. Choose another --out."
                )


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left as it is. Choose another --out.")
    make_folder(path.parent)


@contextlib.contextmanager
def stop_on_signal() -> Iterator[Callable[[], bool]]:
    """Ctrl-C or SIGTERM asks for a stop between windows. A second one, or a long wait, ends the program at once."""
    received: list[int] = []
    ended = threading.Event()

    def end_now(number: int, _: object = None) -> None:
        # No clean-up, which is what may be hanging. A run folder is made to survive this.
        os.write(2, b"Ended without waiting. A run folder resumes from its last save.\n")
        os._exit(128 + number)

    def ask_to_stop(number: int, _: object) -> None:
        received.append(number)
        for each in previous:
            signal.signal(each, end_now)

    def keep_deadline() -> None:
        while not ended.wait(0.25):
            if received and not ended.wait(_STOP_WITHIN_S):
                end_now(received[0])

    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in previous:
        signal.signal(number, ask_to_stop)
    threading.Thread(target=keep_deadline, daemon=True).start()
    try:
        yield lambda: bool(received)
    finally:
        ended.set()
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def printed_log() -> Iterator[None]:
    """The package's log, on stderr."""

    class Printable(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            return printable(super().format(record))

    log, handler = logging.getLogger("adept_actors"), logging.StreamHandler()
    handler.setFormatter(Printable("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)

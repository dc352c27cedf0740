"""Messages, progress and signals. Standard output is kept for results."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


@cache
def _console() -> "Console":
    """Rich takes 2 MB, which a service with no terminal does not spend."""
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Text with its control characters escaped, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str, style: str | None = None) -> None:
    """Tell the user something on standard error."""
    if sys.stderr is None:
        return
    if sys.stderr.isatty() or os.environ.get("FORCE_COLOR"):
        _console().print(printable(text), style=style)
    else:
        with suppress(BrokenPipeError):
            print(f"{printable(text)}\n", end="", file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Shows what the packages log as messages on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        # A message may quote another machine, whose text must not pass for a line of ours.
        text = record.getMessage().replace("\n", "\\n")
        if record.levelno >= logging.WARNING:
            say(f"{record.levelname.lower()}: {text}", style="yellow")
        else:
            say(text)


def set_up() -> None:
    """Send logging to standard error, and let SIGTERM unwind a command as Ctrl-C does."""
    logging.basicConfig(level=logging.WARNING, handlers=[_Handler()])
    for package in (
        "bandwatch",
        "bandwatch_cli",
        "bandwatch_tools",
        "fusion_host",
        "node_agent",
        "sdr",
    ):
        logging.getLogger(package).setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name must not stop a command in an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C or SIGTERM sets, for commands that run until they are stopped."""
    stop = threading.Event()

    def request_stop(*_: object) -> None:
        # The interrupted thread may hold the event's lock, so another thread sets it.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, request_stop)
    return stop


@contextmanager
def progress(label: str, *, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal. Yields a function that takes the share newly done."""
    from rich.progress import Progress

    with Progress(
        console=_console(),
        transient=True,
        redirect_stdout=False,
        disable=not (show and _console().is_terminal),
    ) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.advance(task, share)

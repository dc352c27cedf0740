"""Standard output: text that is safe to print, and the form of times."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from bandwatch_cli.terminal import printable

# Earlier times count from the start of a recording, not from 1970.
_FIRST_DATE_S = 1e8
_LAST_DATE_S = 2.5e11


def format_time(time_s: float) -> str:
    """UTC, or seconds into a recording."""
    if not _FIRST_DATE_S <= time_s < _LAST_DATE_S:
        return f"{time_s:.3f} s"
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")[:-4] + "Z"


def encodable(text: str) -> str:
    """Text that can neither steer the terminal nor fail in its encoding."""
    if text.isascii() and text.isprintable():
        return text
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def quiet_pipe() -> Iterator[None]:
    """End the command without a word when its reader has gone, as after `| head`."""
    try:
        yield
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(0) from None

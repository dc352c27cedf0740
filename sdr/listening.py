"""The one loop over a radio's blocks, for a node and for the commands that listen briefly."""

import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager

from bandwatch.errors import Fault, SourceError
from bandwatch.throttle import Throttle
from sdr.source import STARTING, Block, Source

PATIENCE_S = 30.0
"""How long a command waits for samples. A radio may take this long to start on a slow Pi."""

_log = logging.getLogger(__name__)


@contextmanager
def listening(
    source: Source,
    stop: threading.Event | None = None,
    *,
    patience_s: float = math.inf,
    on_fault: Callable[[Fault], object] | None = None,
) -> Iterator[Iterator[Block]]:
    """Give the radio's blocks, and release the radio however the loop ends.

    While there are none, `on_fault` is told why about once a second; without it, each different
    fault is logged. After `patience_s` without samples, the last fault is raised.
    """
    throttle = Throttle(_log)

    def warn(fault: Fault) -> None:
        if fault.code != STARTING:
            throttle.warn(fault, fault)

    items = source.blocks(stop or threading.Event())
    try:
        with closing(_blocks(items, patience_s, on_fault or warn)) as blocks:
            yield blocks
    finally:
        if isinstance(items, Generator):
            items.close()


def _blocks(
    items: Iterator[Block | Fault], patience_s: float, on_fault: Callable[[Fault], object]
) -> Generator[Block, None, None]:
    heard_s = time.monotonic()
    for item in items:
        if isinstance(item, Block):
            yield item
            heard_s = time.monotonic()
        elif time.monotonic() - heard_s > patience_s:
            cause = f"no samples for {patience_s:g} s: {item.cause}"
            raise SourceError(cause, item.fix, code=item.code)
        else:
            on_fault(item)

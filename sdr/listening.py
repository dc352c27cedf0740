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
from sdr.wall_time import ClockWatch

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
    fault is logged, as are a doubtful tuning and a moving clock. After `patience_s` without
    samples, the last fault is raised.
    """
    throttle = Throttle(_log)

    def warn(fault: Fault) -> None:
        if fault.code != STARTING:
            throttle.warn(fault, fault)

    items = source.blocks(stop or threading.Event())
    try:
        with closing(_blocks(items, patience_s, on_fault or warn)) as blocks:
            yield blocks if on_fault else _with_warnings(blocks, source, throttle)
    finally:
        if isinstance(items, Generator):
            items.close()


def _with_warnings(blocks: Iterator[Block], source: Source, throttle: Throttle) -> Iterator[Block]:
    clock, told = ClockWatch(), None
    for block in blocks:
        if (caution := source.tuning.caution) and caution != told:
            _log.warning("%s", told := caution)
        if news := clock.news():
            throttle.warn(news.code, news)
        yield block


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

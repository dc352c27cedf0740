"""Read a source as a node does, until something has been heard."""

import threading
import time

from bandwatch.errors import Fault
from bandwatch.settings import load_settings
from sdr.opening import open_source
from sdr.source import Block


def radio_settings(source, **radio):
    radio = {"source": str(source), "rate_hz": 250_000, **radio}
    return load_settings(None, {f"radio.{key}": value for key, value in radio.items()})


def listen(source, **radio):
    return Listener(open_source(radio_settings(source, **radio)))


class Listener:
    """A context manager. `blocks` and `faults` hold all that the source has yielded."""

    def __init__(self, source):
        self.source = source
        self.stop = threading.Event()
        self.items = source.blocks(self.stop)
        self.blocks, self.faults = [], []

    def until(self, condition, what, timeout_s=60):
        """The timeout only ends a test that hangs; it measures nothing."""
        deadline_s = time.monotonic() + timeout_s
        for item in self.items:
            if isinstance(item, Fault):
                self.faults.append(str(item))
            else:
                self.blocks.append(item)
            if condition(item):
                return item
            assert time.monotonic() < deadline_s, f"gave up on {what}: {self.faults[-3:]}"
        raise AssertionError(f"the source ended before {what}")

    def block(self):
        return self.until(lambda item: isinstance(item, Block), "a block")

    def gap(self):
        return self.until(lambda item: isinstance(item, Block) and item.after_gap, "a gap")

    def fault(self, text):
        return self.until(lambda item: isinstance(item, Fault) and text in str(item), repr(text))

    def unbroken(self, seconds):
        """The next run of blocks that lasts this long with no gap."""
        run = []

        def long_enough(item):
            if isinstance(item, Block):
                run[:] = [item] if item.after_gap else [*run, item]
            return sum(len(b.iq) for b in run) >= seconds * self.source.tuning.rate_hz

        self.until(long_enough, f"{seconds} s without a gap")
        return run

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.items.close()

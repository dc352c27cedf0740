"""A tunable radio in virtual time, and a whole node on it."""

import threading
from types import SimpleNamespace

from bandwatch.errors import Fault
from node_agent.agent import Agent
from sdr.simulated import SimulatedSource
from sdr.source import NOT_TUNED, Block, Tuning

T0 = 1_800_000_000
# Three hops of 8 ms epochs, in slots of 40 ms.
THREE_HOPS = {
    "radio.rate_hz": "256k",
    "sensing.window": 256,
    "sensing.windows": 8,
    "sensing.calibrate_s": 0.2,
    "hopping.settle_s": 0.032,
    "channels": ["a=144.5M:32k", "b=433.5M:32k", "c=433.56M:16k", "d=868.3M:32k"],
    "node.id": "roof",
}


class Tuner:
    """Yields `read(first, count, centre_hz)`, and nothing for `late_s()` after each retune."""

    settle_s = 0.0

    def __init__(
        self, read, seconds, *, late_s=lambda: 0.01, block=1000, start_s=T0, rate_hz=256e3
    ):
        self.tuning = Tuning("tuner", rate_hz, 433.92e6, 20)
        self._read, self._late_s, self._block = read, late_s, block
        self.index, self._end = round(start_s * rate_hz), round((start_s + seconds) * rate_hz)
        self.centre_hz, self.gap, self.moved_s, self.no_lock_hz = None, False, 0.0, None

    def check_reach(self, low_hz, high_hz):
        pass

    def retune(self, centre_hz):
        self.centre_hz = centre_hz
        self.lose(self._late_s())

    def lose(self, seconds):
        self.index, self.gap = self.index + round(seconds * self.tuning.rate_hz), True

    def blocks(self, stop=None):
        while self.index < self._end and not (stop and stop.is_set()):
            if self.centre_hz and self.centre_hz == self.no_lock_hz:
                self.lose(0.1)
                yield Fault(NOT_TUNED, "no lock")
                continue
            first, gap = self.index, self.gap
            self.index, self.gap = first + self._block, False
            iq = self._read(first, self._block, self.centre_hz)
            start_s = first / self.tuning.rate_hz + self.moved_s
            yield Block(iq, start_s, gap, self.moved_s, self.centre_hz)


def run_node(settings, seconds, **options):
    """The reports and heartbeats of a node that hears the settings' scene."""
    scene = SimulatedSource(settings)
    radio = Tuner(
        lambda first, count, hz: scene.read(first, count, centre_hz=hz), seconds, **options
    )
    reports, beats = [], []
    uplink = SimpleNamespace(send=reports.append, beat=beats.append)
    Agent(settings, radio).run(uplink, threading.Event())
    return reports, beats

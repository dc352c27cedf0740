"""What a node's Sensor costs. As a script, `sensor_cost.py IQ.npy RATE`, it times any checkout."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from bandwatch.messages import Report
from bandwatch.settings import Settings, load_settings
from node_agent.core import library
from node_agent.sensing.sensor import Sensor
from sdr.source import Block, Iq, Tuning

_BLOCK_SAMPLES = 131_072
_TIMED_S = 8.0


class LiveNode:
    """At its default settings, and knowing nothing of what it will hear."""

    def __init__(self, rate_hz: float) -> None:
        self.settings: Settings = load_settings(None, {"radio.rate_hz": rate_hz})
        self.sensor = Sensor(self.settings, Tuning("benchmark", rate_hz, 433.92e6))
        self._rate_hz, self._heard = rate_hz, 0

    def hear(self, iq: Iq) -> Iterator[Report]:
        for first in range(0, len(iq), _BLOCK_SAMPLES):
            block = Block(iq[first : first + _BLOCK_SAMPLES], self._heard / self._rate_hz)
            self._heard += len(block.iq)
            yield from self.sensor.push(block)


def timer(iq: Iq, rate_hz: float) -> Callable[[], float]:
    """Plays these in a loop to a node that is past its start. Each call gives CPU s an epoch."""
    node = LiveNode(rate_hz)
    reports = itertools.chain.from_iterable(map(node.hear, itertools.repeat(iq)))

    def cost_s(seconds: float = _TIMED_S) -> float:
        epochs, began_s = round(seconds / node.sensor.capture.profile.epoch_s), time.process_time()
        searched = sum(each.view is not None for each in itertools.islice(reports, epochs))
        assert searched
        return (time.process_time() - began_s) / epochs

    cost_s(node.settings.sensing.calibrate_s + _TIMED_S)
    return cost_s


if __name__ == "__main__":
    cost_s = timer(np.load(sys.argv[1]), float(sys.argv[2]))
    print(library.__file__, library.in_use() is not None, min(cost_s() for _ in range(3)), sep="\n")

"""A node's memory over a million short epochs, with a host that never answers.

That is the hardest case, as every report goes to the outbox until it is full. It takes about half
an hour.
"""

import contextlib
import itertools
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.memory import status_mb
from benchmarks.rows import Row, row
from node_agent.agent import Agent
from node_agent.mqtt_uplink import MqttUplink
from sdr.simulated import SimulatedSource
from sdr.source import Block
from tests.support.mosquitto import Mosquitto
from tests.support.network import SMALL, settings_of

EPOCHS = 1_000_000
_PARTS = 10
_BATCH = 100


class _Unpaced:
    """As fast as the node goes, its uplink included: a real radio leaves that time to keep up."""

    def __init__(self, simulated: SimulatedSource, uplink: MqttUplink) -> None:
        self.tuning, self._simulated, self._uplink = simulated.tuning, simulated, uplink
        self.sizes_mb: list[float] = []

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        size = self._simulated.scene.epoch_samples
        epochs = itertools.count(int(time.time() * self.tuning.rate_hz / size))
        for _ in range(_PARTS):
            for epoch in itertools.islice(epochs, EPOCHS // _PARTS):
                if self._uplink._reports.qsize() > _BATCH:
                    while not self._uplink._reports.empty():
                        time.sleep(0.005)
                iq = self._simulated.read(epoch * size, size)
                yield Block(iq, epoch * size / self.tuning.rate_hz)
            self.sizes_mb.append(status_mb("self", "VmRSS"))
            print(
                f"  {len(self.sizes_mb)} of {_PARTS}: {self.sizes_mb[-1]:.1f} MB", file=sys.stderr
            )


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        own = {"broker.url": broker.url, "node.state_dir": Path(name), "radio.source": "sim"}
        settings = settings_of(SMALL, own, {"sensing.window": 64, "sim.impairments": "all"})
        with contextlib.closing(MqttUplink(settings)) as uplink:
            source = _Unpaced(SimulatedSource(settings), uplink)
            Agent(settings, source).run(uplink, threading.Event())
    first_mb, *later_mb = source.sizes_mb
    return [
        row(f"memory after {EPOCHS // _PARTS:,} epochs", first_mb, "MB"),
        row(
            f"the most up to {EPOCHS:,} epochs, over that", max(later_mb) / first_mb, "x", "<= 1.02"
        ),
    ]

"""A node's memory over a million short epochs, as fast as it can take them.

Sensing, the search and the uplink run together, as in `bandwatch node`. No host ever answers,
which is the hardest case: every report goes to the outbox, and that fills up.
"""

import contextlib
import itertools
import logging
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.memory import status_mb
from benchmarks.rows import Row, row
from node_agent.agent import Agent
from node_agent.uplink.mqtt import MqttUplink
from sdr.source import Block
from tests.support.mosquitto import Mosquitto
from tests.support.network import SMALL, SimulatedNode

EPOCHS, _PARTS = 1_000_000, 10
_SHORT = {
    **SMALL,
    "sensing.window": 64,
    "search.enabled": True,
    "sim.impairments": "all",
    "sim.on_s": 1,
}
_DISTINCT_EPOCHS = 2000


def measure(epochs: int = EPOCHS) -> list[Row]:
    logging.disable(logging.WARNING)
    sizes_mb: list[float] = []
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        place = {"broker.url": broker.url, "node.state_dir": name}
        node = SimulatedNode(_SHORT, place, calibrated=False)
        samples = itertools.cycle([node.read().reshape(-1, 2) for _ in range(_DISTINCT_EPOCHS)])
        today = int(time.time() / node.profile.epoch_s)

        def blocks(_: threading.Event) -> Iterator[Block]:
            for epoch in range(epochs):
                yield Block(next(samples), node.profile.start_s(today + epoch))
                # A real radio leaves the uplink time to keep up.
                while epoch % 100 == 0 and not uplink._parcels.empty():
                    time.sleep(0.003)
                if (epoch + 1) % (epochs // _PARTS) == 0:
                    sizes_mb.append(status_mb("self", "VmRSS"))
                    print(f"  {epoch + 1:,} epochs: {sizes_mb[-1]:.1f} MB", file=sys.stderr)

        source = SimpleNamespace(tuning=node.source.tuning, blocks=blocks)
        with contextlib.closing(MqttUplink(node.settings)) as uplink:
            Agent(node.settings, source).run(uplink, threading.Event())
        kept = sum(path.stat().st_size for path in node.settings.node.folder.glob("outbox/**/*"))
    # From the lowest so far: memory that the start frees later must not hide a rise.
    rise = max(sizes_mb / np.minimum.accumulate(sizes_mb))
    return [
        row("the largest rise in memory", rise, "x", "<= 1.02"),
        row("the outbox at the end", kept / 1e6, "MB", ">= 1"),
    ]

"""A node's memory over a million short epochs, as fast as it can take them.

Sensing, the search and the uplink run together, as in `bandwatch node`. For the first half no host
answers, so every report goes to the outbox, and that fills up. Then a host starts, and the node
also takes its receipts and sends the old reports again.
"""

import contextlib
import itertools
import logging
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from bandwatch.messages import Receipt
from benchmarks.memory import status_mb
from benchmarks.rows import Row, row
from node_agent.agent import Agent
from node_agent.uplink.mqtt import MqttUplink
from sdr.source import Block
from tests.support.command import COMMAND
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
    outbox_mb: list[float] = []
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        place = {"broker.url": broker.url, "node.state_dir": str(folder)}
        node = SimulatedNode(_SHORT, place, calibrated=False)
        samples = itertools.cycle([node.read().reshape(-1, 2) for _ in range(_DISTINCT_EPOCHS)])
        today = int(time.time() / node.profile.epoch_s)

        def blocks(_: threading.Event) -> Iterator[Block]:
            for epoch in range(epochs):
                if epoch == epochs // 2:
                    stack.enter_context(_host(broker, folder))
                yield Block(next(samples), node.profile.start_s(today + epoch))
                # A real radio leaves the uplink time to keep up.
                while epoch % 100 == 0 and not uplink._parcels.empty():
                    time.sleep(0.003)
                if (epoch + 1) % (epochs // _PARTS) == 0:
                    sizes_mb.append(status_mb("self", "VmRSS"))
                    outbox_mb.append(_size_mb(node.settings.node.folder / "outbox"))
                    sizes = f"{sizes_mb[-1]:.1f} MB, outbox {outbox_mb[-1]:.1f} MB"
                    print(f"  {epoch + 1:,} epochs: {sizes}", file=sys.stderr)

        source = SimpleNamespace(tuning=node.source.tuning, blocks=blocks)
        with contextlib.closing(_CountingUplink(node.settings)) as uplink:
            Agent(node.settings, source).run(uplink, threading.Event())
    # From the lowest so far: memory that the start frees later must not hide a rise.
    rise = max(sizes_mb / np.minimum.accumulate(sizes_mb))
    return [
        row("the largest rise in memory", rise, "x", "<= 1.02"),
        row("the outbox at its largest", max(outbox_mb), "MB", ">= 1"),
        row("reports with a receipt", uplink.confirmed, "", f">= {epochs * 0.4:.0f}"),
    ]


class _CountingUplink(MqttUplink):
    confirmed = 0

    def _on_receipt(self, channel: str, receipt: Receipt, now_s: float) -> None:
        self.confirmed += sum(last - first + 1 for first, last in receipt.epochs)
        super()._on_receipt(channel, receipt, now_s)


@contextlib.contextmanager
def _host(broker: Mosquitto, folder: Path) -> Iterator[None]:
    """Its output is thrown away, since keeping it would add to this process's memory."""
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [*COMMAND, "fusion", "--broker", broker.url], cwd=folder, **silent
    ) as job:
        try:
            yield
        finally:
            job.terminate()


def _size_mb(folder: Path) -> float:
    size = 0
    for path in folder.glob("**/*"):
        with contextlib.suppress(FileNotFoundError):  # The uplink's thread may have dropped it.
            size += path.stat().st_size
    return size / 1e6

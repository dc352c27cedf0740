"""A node's memory over a million epochs. It takes about half an hour.

Its two threads run in a process each, as fast as they can. The uplink's host never answers, which
is the hardest case: every report goes to the outbox, and that fills up.
"""

import contextlib
import itertools
import logging
import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from bandwatch.link.topics import encode
from bandwatch.messages import Heartbeat
from benchmarks.memory import status_mb
from benchmarks.rows import Row, row
from node_agent.agent import Agent
from node_agent.uplink.mqtt import MqttUplink
from sdr.source import Block
from tests.support.mosquitto import Mosquitto
from tests.support.network import SMALL, SimulatedNode, settings_of

EPOCHS, _PARTS = 1_000_000, 10
_SHORT = {**SMALL, "sensing.window": 64, "sim.impairments": "all", "sim.on_s": 1}
_DISTINCT_EPOCHS = 2000
_BATCH = 100


def measure() -> list[Row]:
    parts = {"sensing": _sensing, "uplink": _uplink}
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
    ):
        jobs = {part: pool.submit(work, Path(name)) for part, work in parts.items()}
        sizes_mb = {part: job.result() for part, job in jobs.items()}
    # From the lowest so far: memory that the start frees later must not hide a rise.
    return [
        row(f"{part}: the largest rise", max(sizes / np.minimum.accumulate(sizes)), "x", "<= 1.02")
        for part, sizes in sizes_mb.items()
    ]


def _epochs(part: str, sizes_mb: list[float]) -> Iterator[int]:
    """Count the epochs, and note the memory after each tenth."""
    for epoch in range(EPOCHS):
        yield epoch
        if (epoch + 1) % (EPOCHS // _PARTS) == 0:
            sizes_mb.append(status_mb("self", "VmRSS"))
            print(f"  {part}, {epoch + 1:,} epochs: {sizes_mb[-1]:.1f} MB", file=sys.stderr)


def _sensing(folder: Path) -> list[float]:
    node, sizes_mb = SimulatedNode(_SHORT, {"node.state_dir": folder}, calibrated=False), []
    samples = itertools.cycle([node.read().reshape(-1, 2) for _ in range(_DISTINCT_EPOCHS)])
    today = int(time.time() / node.profile.epoch_s)
    blocks = (
        Block(next(samples), node.profile.start_s(today + epoch))
        for epoch in _epochs("sensing", sizes_mb)
    )
    source = SimpleNamespace(tuning=node.source.tuning, blocks=lambda _: blocks)
    Agent(node.settings, source).run(SimpleNamespace(send=encode, beat=encode), threading.Event())
    return sizes_mb


def _uplink(folder: Path) -> list[float]:
    logging.disable(logging.WARNING)
    (report,), sizes_mb = SimulatedNode(_SHORT).step(), []
    with Mosquitto(folder) as broker:
        settings = settings_of({"broker.url": broker.url, "node.state_dir": folder})
        with contextlib.closing(MqttUplink(settings)) as uplink:
            for epoch in _epochs("uplink", sizes_mb):
                uplink.send(report.model_copy(update={"epoch": epoch}))
                if epoch % _BATCH == 0:
                    uplink.beat(Heartbeat(node=report.node))
                    # A real radio leaves the uplink time to keep up.
                    while not uplink._reports.empty():
                        time.sleep(0.003)
    return sizes_mb

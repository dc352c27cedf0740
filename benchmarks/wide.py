"""The real command, live at 20 MS/s with the search: its dropped epochs and its share of a core."""

import contextlib
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import processes
from benchmarks.memory import status_mb
from benchmarks.rows import Row, row
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.soapy import build_wide_radio, soapy_environment

_RATE_HZ, _BLOCK_SAMPLES, _DISTINCT_BLOCKS = 20_000_000, 131_072, 199
_RADIO = ("--rate", "20M", "--channel", "3M:2M", "--calibrate-s", "4")
_WATCH_S = 20
# In cycles a block, so that each carrier runs on from one block into the next.
_CARRIER_CYCLES = (-47_168, -18_368, 20_032, 37_568)
# The node calibrates in these first blocks.
_QUIET_BLOCKS = 4 * _DISTINCT_BLOCKS


def measure() -> list[Row]:
    return [
        *_watch("cu8 from a pipe", _piped),
        *_watch("the same with 4 carriers", partial(_piped, busy=True)),
        *_watch("cs16 through SoapySDR", _through_soapy),
    ]


def _watch(label: str, start: Callable[..., AbstractContextManager[Running]]) -> list[Row]:
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name)) as broker,
        Running("fusion", "--broker", broker.url, "--json", cwd=name) as host,
        start(name, "node", "--broker", broker.url, "--state-dir", name, *_RADIO) as node,
    ):

        def measured() -> list[int]:
            return [each["epoch"] for each in json_lines(host.stdout) if each["nodes"]]

        before = len(wait_until(measured, "a decision", 120))
        pids = [node.process.pid, *processes.children(node.process.pid)]
        cpu_s = -sum(map(processes.cpu_s, pids))
        time.sleep(_WATCH_S)
        cpu_s += sum(map(processes.cpu_s, pids))
        epochs, peak_mb = measured()[before - 1 :], sum(status_mb(pid, "VmHWM") for pid in pids)
        overflows = node.stderr.count("too slow")
    dropped = epochs[-1] - epochs[0] + 1 - len(set(epochs))
    return [
        row(
            f"{label}: epochs that the host decided", len(epochs) - 1, "", f">= {2 * _WATCH_S - 2}"
        ),
        row("epochs dropped among them", dropped, "", "== 0"),
        row("warnings of dropped samples, its start included", overflows, "", "== 0"),
        row("the node's CPU, reading the radio included", 100 * cpu_s / _WATCH_S, "%", "<= 50"),
        row("its peak RSS", peak_mb, "MB"),
    ]


@contextlib.contextmanager
def _piped(_: str, *command: str, busy: bool = False) -> Iterator[Running]:
    reading, writing = os.pipe()
    with Running(*command, "--source", "-", stdin=reading) as node:
        os.close(reading)
        threading.Thread(target=_feed, args=(writing, busy), daemon=True).start()
        yield node


def _through_soapy(folder: str, *command: str) -> Running:
    """The real library, with the tests' module for a 12-bit radio."""
    build_wide_radio()
    environment = os.environ | soapy_environment() | {"STANDIN_DIR": folder}
    return Running(*command, "--source", "soapy:driver=wide", env=environment)


def _feed(pipe: int, busy: bool) -> None:
    """Noise at the radio's pace, until the node has gone.

    If `busy`, carriers that are each as strong as all the noise come on for half of the time.
    """
    rng = np.random.default_rng(0)
    blocks = [
        (128 + 8 * rng.standard_normal(2 * _BLOCK_SAMPLES, np.float32)).astype(np.uint8)
        for _ in range(_DISTINCT_BLOCKS)
    ]
    turns = np.outer(np.arange(_BLOCK_SAMPLES), _CARRIER_CYCLES) / _BLOCK_SAMPLES
    carriers = (8 * 2**0.5 * np.exp(2j * np.pi * turns).sum(axis=1)).view(float).round()
    later = [(each + carriers).astype(np.uint8) for each in blocks if busy] + blocks
    order = itertools.chain(
        itertools.islice(itertools.cycle(blocks), _QUIET_BLOCKS), itertools.cycle(later)
    )
    with contextlib.suppress(BrokenPipeError), os.fdopen(pipe, "wb") as stream:
        # The pipe takes this only once the node reads, and a radio would not wait to catch up.
        stream.writelines(blocks[:8])
        start_s = time.monotonic()
        for count, block in enumerate(order, 1):
            time.sleep(max(start_s + count * _BLOCK_SAMPLES / _RATE_HZ - time.monotonic(), 0))
            stream.write(block)

"""The real command, live at 20 MS/s with the search: its dropped epochs and its share of a core."""

import contextlib
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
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


def measure() -> list[Row]:
    return _watch("cu8 from a pipe", _piped) + _watch("cs16 through SoapySDR", _through_soapy)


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
    dropped = epochs[-1] - epochs[0] + 1 - len(set(epochs))
    return [
        row(
            f"{label}: epochs that the host decided", len(epochs) - 1, "", f">= {2 * _WATCH_S - 2}"
        ),
        row("epochs dropped among them", dropped, "", "== 0"),
        row("the node's CPU, reading the radio included", 100 * cpu_s / _WATCH_S, "%", "<= 50"),
        row("its peak RSS", peak_mb, "MB"),
    ]


@contextlib.contextmanager
def _piped(_: str, *command: str) -> Iterator[Running]:
    reading, writing = os.pipe()
    with Running(*command, "--source", "-", stdin=reading) as node:
        os.close(reading)
        threading.Thread(target=_feed, args=(writing,), daemon=True).start()
        yield node


def _through_soapy(folder: str, *command: str) -> Running:
    """The real library, with the tests' module for a 12-bit radio."""
    build_wide_radio()
    environment = os.environ | soapy_environment() | {"STANDIN_DIR": folder}
    return Running(*command, "--source", "soapy:driver=wide", env=environment)


def _feed(pipe: int) -> None:
    """Noise at the radio's pace, until the node has gone."""
    rng = np.random.default_rng(0)
    blocks = [
        (128 + 8 * rng.standard_normal(2 * _BLOCK_SAMPLES, np.float32)).astype(np.uint8)
        for _ in range(_DISTINCT_BLOCKS)
    ]
    with contextlib.suppress(BrokenPipeError), os.fdopen(pipe, "wb") as stream:
        # The pipe takes this only once the node reads, and a radio would not wait to catch up.
        stream.writelines(blocks[:8])
        start_s = time.monotonic()
        for count, block in enumerate(itertools.cycle(blocks), 1):
            time.sleep(max(start_s + count * _BLOCK_SAMPLES / _RATE_HZ - time.monotonic(), 0))
            stream.write(block)

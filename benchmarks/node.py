"""A node's samples per CPU second, from cu8 bytes to an encoded report, beside its peers."""

import itertools
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

from bandwatch.link.topics import encode
from benchmarks.rows import Row, row
from sdr.source import Block, Iq, to_complex
from tests.support.needs import tool
from tests.support.network import SimulatedNode
from tests.support.standin import StandIn

WINDOW, WINDOWS, EPOCHS = 1024, 1000, 16
SAMPLES = WINDOW * WINDOWS * EPOCHS
DONGLE = {"sim.impairments": "quantization,clipping,dc,rolloff,spurs", "sensing.calibrate_s": 4}
SIXTEEN = [f"{offset}k:50k" for offset in range(-750, 800, 100)]
_BLOCK_SAMPLES = 131_072
_ROUNDS = 7
_DEBIAN_PYTHON = "/usr/bin/python3"

Speed = Callable[[], float]


def measure() -> list[Row]:
    nodes = [SimulatedNode(DONGLE, {"channels": c}) for c in (["300k:200k"], SIXTEEN, [])]
    iq = np.concatenate([nodes[0].read(silent=True).reshape(-1, 2) for _ in range(EPOCHS)])
    with tempfile.TemporaryDirectory() as name:
        speeds = {
            "node, one channel": _node(nodes[0], iq),
            "node, 16 channels": _node(nodes[1], iq),
            "node, whole capture": _node(nodes[2], iq),
            "bare scipy.fft": _bare_fft(iq),
            "GNU Radio": _gnuradio(iq, Path(name)),
            "rtl_power": _rtl_power(Path(name)),
            "pyrtlsdr's way": _pyrtlsdr_way(iq),
        }
        # In turns, so that a change in the machine's speed meets all alike.
        rounds = np.array([[speed() for speed in speeds.values()] for _ in range(_ROUNDS)])
    one, sixteen, whole, bare, gnuradio, rtl_power, usual = rounds.T
    medians = np.median(rounds, axis=0) / 1e6
    return [
        *(row(name, value, "MS/s") for name, value in zip(speeds, medians, strict=True)),
        row("node's speed over GNU Radio's", np.median(one / gnuradio), "x", ">= 3"),
        row("node's speed over rtl_power's", np.median(one / rtl_power), "x", ">= 4"),
        row("node's cost over the bare FFT's", np.median(bare / one), "x", "<= 2.5"),
        row("cost of 16 channels over one", np.median(one / sixteen), "x", "<= 2"),
        row("whole-capture speed over pyrtlsdr's way", np.median(whole / usual), "x", ">= 4"),
    ]


def _timed(work: Callable[[], object]) -> Speed:
    def speed() -> float:
        start_s = time.process_time()
        work()
        return SAMPLES / (time.process_time() - start_s)

    return speed


def _blocks(iq: Iq) -> list[Iq]:
    return np.split(iq, len(iq) // _BLOCK_SAMPLES)


def _node(node: SimulatedNode, iq: Iq) -> Speed:
    firsts = itertools.count(0, _BLOCK_SAMPLES)

    def work() -> None:
        blocks = (Block(part, next(firsts) / node.profile.rate_hz) for part in _blocks(iq))
        sent = [encode(report) for block in blocks for report in node.sensor.push(block)]
        assert sum('"status":"ok"' in str(s) for s in sent) == EPOCHS * len(
            node.sensor.capture.channels
        )

    return _timed(work)


def _bare_fft(iq: Iq) -> Speed:
    """At its best: single precision, in pieces that fit the cache, already converted."""
    piece = to_complex(iq[: 64 * WINDOW]).reshape(-1, WINDOW)
    return _timed(lambda: [fft.fft(piece).shape for _ in range(SAMPLES // piece.size)])


def _pyrtlsdr_way(iq: Iq) -> Speed:
    from rtlsdr import RtlSdr

    def work() -> None:
        for part in _blocks(iq):
            samples = RtlSdr.packed_bytes_to_iq(None, part.ravel())
            (abs(samples) ** 2).reshape(-1, WINDOW).mean(axis=1)

    return _timed(work)


def _gnuradio(iq: Iq, folder: Path) -> Speed:
    if subprocess.run(
        [tool(_DEBIAN_PYTHON), "-c", "import gnuradio"], capture_output=True
    ).returncode:
        pytest.skip("needs GNU Radio: apt-get install gnuradio")
    iq.tofile(folder / "iq.cu8")
    script = Path(__file__).with_name("gnuradio_peer.py")
    command = [_DEBIAN_PYTHON, "-P", script, folder / "iq.cu8", str(2 * SAMPLES)]
    return lambda: float(subprocess.check_output(command).split()[-1])


def _rtl_power(folder: Path) -> Speed:
    dongle = StandIn(folder / "usb")
    dongle.set("unpaced")
    command = [tool("rtl_power", "rtl-sdr"), "-f", "433M:435.048M:2k", "-i", "2", "-1", "-"]

    def speed() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        line = subprocess.check_output(command, env=dongle.environment, stderr=subprocess.DEVNULL)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        # Date, time, low, high, step, the count of windows, then the bins and the last again.
        fields = line.split(b",")
        assert len(fields) == 6 + WINDOW + 1
        return int(fields[5]) * WINDOW / (sum(after[:2]) - sum(before[:2]))

    return speed

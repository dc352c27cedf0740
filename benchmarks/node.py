"""A node's samples per CPU second, from cu8 bytes to an encoded report, beside its peers."""

import itertools
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import fft

from bandwatch.link.topics import encode
from benchmarks.rows import Row, row
from node_agent.core import library
from sdr.source import Block, Iq, to_complex
from tests.support.needs import tool
from tests.support.network import SimulatedNode
from tests.support.standin import StandIn

WINDOW, WINDOWS, EPOCHS = 1024, 1000, 16
SAMPLES = WINDOW * WINDOWS * EPOCHS
DONGLE = {"sim.impairments": "quantization,clipping,dc,rolloff,spurs", "sensing.calibrate_s": 4}
CALIBRATION_EPOCHS = 8
ONE, MANY = ["300k:200k"], [f"{25 * place - 787.5}k:12.5k" for place in range(64)]
_BLOCK_SAMPLES = 131_072
_CARRIERS_HZ = (-737e3, -287e3, 313e3, 587e3)
# Each timing goes over the samples this often, so that its cold start is a small part of it.
_ROUNDS, _PASSES = 9, 4
_DEBIAN_PYTHON = "/usr/bin/python3"

Speed = Callable[[], float]


def measure() -> list[Row]:
    radio = SimulatedNode(DONGLE, calibrated=False)
    iq = np.array([radio.read(silent=True) for _ in range(CALIBRATION_EPOCHS + EPOCHS)])
    first, iq = iq[:CALIBRATION_EPOCHS], iq[CALIBRATION_EPOCHS:].reshape(-1, 2)

    busy = _with_carriers(iq)

    def node(channels: list[str], *, search: bool = False, iq: Iq = iq) -> Speed:
        return _node({"channels": channels, "search.enabled": search}, first, iq)

    with tempfile.TemporaryDirectory() as name:
        speeds = {
            "bare scipy.fft": _bare_fft(iq),
            "node, one channel, no search": node(ONE),
            "node, 64 channels, no search": node(MANY),
            "node, 64 channels, with the search": node(MANY, search=True),
            "node, one channel, with the search": node(ONE, search=True),
            "GNU Radio": _gnuradio(iq, Path(name)),
            "node, one channel, with the search and 4 carriers": node(ONE, search=True, iq=busy),
            "node, whole capture, no search": node([]),
            "pyrtlsdr's way": _pyrtlsdr_way(iq),
            "node on NumPy, one channel, no search": _on_numpy(node(ONE)),
            "node on NumPy, one channel, with the search": _on_numpy(node(ONE, search=True)),
            "rtl_power": _rtl_power(Path(name)),
        }
        # In turns, and each beside its peer, so that a change in the machine's speed meets both
        # alike. The first round warms up.
        rounds = np.array([[speed() for speed in speeds.values()] for _ in range(1 + _ROUNDS)])[1:]
    bare, one, many, many_searching, searching, gnuradio, _, whole, usual, *_, rtl_power = rounds.T
    ratios = [
        ("speed over GNU Radio's, no search", one / gnuradio, ">= 5"),
        ("cost over the bare FFT's, no search", bare / one, "<= 1"),
        ("speed over rtl_power's, no search", one / rtl_power, ">= 4"),
        ("speed over GNU Radio's, with the search", searching / gnuradio, ">= 2.5"),
        ("cost of 64 channels over one, with the search", searching / many_searching, "<= 1.5"),
        ("cost of 64 channels over one, no search", one / many, "<= 1.5"),
        ("whole-capture speed over pyrtlsdr's way", whole / usual, ">= 4"),
    ]
    medians = np.median(rounds, axis=0) / 1e6
    return [
        *(row(name, value, "MS/s") for name, value in zip(speeds, medians, strict=True)),
        *(row(name, np.median(values), "x", bound) for name, values, bound in ratios),
    ]


def _with_carriers(iq: Iq) -> Iq:
    """Each is as strong as the noise of the whole capture, and on in every other second."""
    turns = np.outer(np.arange(WINDOW * WINDOWS), _CARRIERS_HZ) / 2.048e6
    carriers = np.exp(2j * np.pi * turns).sum(axis=1) * to_complex(iq[: len(turns)]).std() * 127.5
    epochs = iq.reshape(EPOCHS, -1, 2).copy()
    for index in np.flatnonzero(np.arange(EPOCHS) % 4 < 2):
        epochs[index] = (epochs[index] + carriers.view(float).reshape(-1, 2)).round().clip(0, 255)
    return epochs.reshape(-1, 2)


def _on_numpy(speed: Speed) -> Speed:
    return mock.patch.object(library, "in_use", lambda: None)(speed)


def _timed(work: Callable[[], object]) -> Speed:
    def speed() -> float:
        start_s = time.process_time()
        for _ in range(_PASSES):
            work()
        return _PASSES * SAMPLES / (time.process_time() - start_s)

    return speed


def _blocks(iq: Iq) -> list[Iq]:
    return np.split(iq, len(iq) // _BLOCK_SAMPLES)


def _node(settings: dict[str, object], calibration: Iq, iq: Iq) -> Speed:
    node = SimulatedNode(DONGLE, settings, calibrated=False)
    for epoch, each in enumerate(calibration):
        node.sensor.measure(epoch, each)
    blocks, firsts = _blocks(iq), itertools.count(calibration.size // 2, _BLOCK_SAMPLES)
    rate_hz, channels = node.profile.rate_hz, len(node.sensor.capture.channels)
    sent: list[bytes] = []

    def work() -> None:
        for part in blocks:
            sent.extend(map(encode, node.sensor.push(Block(part, next(firsts) / rate_hz))))

    def speed() -> float:
        sent.clear()
        result, epochs = _timed(work)(), _PASSES * EPOCHS
        assert sum(b'"status":"ok"' in each for each in sent) == epochs * channels
        assert sum(b'"view":' in each for each in sent) == epochs * node.settings.search.enabled
        return result

    return speed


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

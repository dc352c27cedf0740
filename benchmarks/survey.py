"""A survey's sweep rate beside Debian's rtl_power, and how its cost grows with the band."""

import itertools
import multiprocessing
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bandwatch_tools.survey import survey
from bandwatch_tools.survey.grid import Grid
from benchmarks.memory import status_mb
from benchmarks.rows import Row, row
from tests.support import needs
from tests.support.command import COMMAND
from tests.support.standin import StandIn
from tests.support.surveying import looped

# With these, rtl_power takes 2^17 samples at each of 20 hops, and keeps 80% of each capture.
# The crop is a little over 20%, as a survey keeps whole bins.
_START_HZ, _STOP_HZ, _RATE_HZ, _SAMPLES = 400_000_000, 443_600_000, 2_728_410, 2**17
_HOPS, _SECONDS = 20, 10


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        return sweep_rates(Path(name)) + growth(Path(name))


def sweep_rates(folder: Path) -> list[Row]:
    dongle = StandIn(folder / "usb", library="debian")
    dongle.retune_in(0.05)
    band, dwell_s = f"{_START_HZ}:{_STOP_HZ}", _SAMPLES / _RATE_HZ
    hop_hz = (_STOP_HZ - _START_HZ) / _HOPS
    theirs = [needs.tool("rtl_power", "rtl-sdr"), "-f", f"{band}:21", "-c", "20.1%", "-g", "29.7"]
    centres_hz = [_START_HZ + (hop + 0.5) * hop_hz for hop in range(_HOPS)]
    their_rate, told = _hops_per_s(dongle, [*theirs, "-i", _SECONDS, "-1", os.devnull], centres_hz)
    assert f"hops: {_HOPS}\n" in told
    assert f"({1e3 * dwell_s:.2f}ms)" in told
    ours = [*COMMAND, "survey", band, "--rate", _RATE_HZ, "--dwell-s", dwell_s, "--csv", os.devnull]
    grid = Grid.of(band, _RATE_HZ, 1024, dwell_s)
    assert (len(grid.hops), grid.dwell_s) == (_HOPS, dwell_s)
    centres_hz = [
        grid.centre_hz(hop, by) for hop in range(_HOPS) for by in (grid.shift, -grid.shift)
    ]
    our_rate, _ = _hops_per_s(dongle, [*ours, "--seconds", _SECONDS], centres_hz)
    return [
        row("rtl_power, 48 ms dwell, 20% crop, 50 ms retunes", their_rate * hop_hz / 1e6, "MHz/s"),
        row("survey, the same", our_rate * hop_hz / 1e6, "MHz/s"),
        row("survey over rtl_power", our_rate / their_rate, "x", ">= 0.8"),
    ]


def _hops_per_s(dongle: StandIn, command: list[Any], centres_hz: list[float]) -> tuple[float, str]:
    """By when the dongle reached each centre. Also returns what the program said."""
    known, times_s = len(dongle.calls("centre")), []
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | dongle.environment
    with subprocess.Popen(list(map(str, command)), env=environment, **options) as job:
        while job.poll() is None:
            # A retune passes through other frequencies, as the registers are written in turn.
            apart_hz = np.abs(np.subtract.outer(dongle.calls("centre")[known:], centres_hz))
            reached = np.nonzero(apart_hz < 500)[1].tolist()
            times_s += [time.monotonic()] * (len(list(itertools.groupby(reached))) - len(times_s))
            time.sleep(0.1)
        told = job.stderr.read()
    assert job.returncode == 0, told
    # The first hops are left out, since starting is no part of the rate.
    return (len(times_s) - 6) / (times_s[-1] - times_s[5]), told


def growth(folder: Path) -> list[Row]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        narrow_s, narrow_mb = pool.apply(_one_sweep, ("24M:191.6M", folder))
        wide_s, wide_mb = pool.apply(_one_sweep, ("24M:1.7G", folder))
    return [
        row("a sweep of 24 MHz to 1.7 GHz, CPU time", wide_s, "s"),
        row("the same over a tenth of that span", wide_s / narrow_s, "x", "<= 11"),
        row("its peak memory", wide_mb, "MB"),
        row("the same over a tenth of that span", wide_mb / narrow_mb, "x", "<= 1.5"),
    ]


def _one_sweep(band: str, folder: Path) -> tuple[float, float]:
    """With bursts in every visit, from a radio that keeps nobody waiting."""
    rng, count = np.random.default_rng(0), 2**20
    samples = rng.standard_normal(2 * count, np.float32).view(np.complex64) * 3
    for part in samples.reshape(-1, 2**16):
        part[:20_000] += np.exp(2j * np.pi * rng.uniform(-0.37, 0.37) * np.arange(20_000))
    iq = (samples.view(np.float32) + 128).astype(np.uint8).reshape(-1, 2)
    del samples
    began_s = time.process_time()
    result = survey(band, radio=looped(iq, 2.048e6), seconds=0.01, csv=folder / "wide.csv")
    assert not result.unobserved_hz
    assert len(result.transmitters) > 100
    return time.process_time() - began_s, status_mb("self", "VmHWM")

"""A running node's memory and idleness, and how replay grows with the recording."""

import contextlib
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import processes
from benchmarks.rows import Row, row
from tests.support.command import COMMAND, Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.standin import StandIn

_CHANNEL = ("--channel", "300k:200k")
_CENTRE_HZ, _WATCH_S = 433_920_000, 20
# The tables in standin_libusb.c, which a real dongle does not need.
_STAND_IN_MB = 5 * 2**20 / 1e6


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        return _running_node(Path(name)) + _replay(Path(name))


def status_mb(pid: int | str, key: str, file: str = "status") -> float:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{key}:")) * 1024 / 1e6


def _running_node(folder: Path) -> list[Row]:
    """The real command on the real pyrtlsdr over the stand-in dongle, from its first start."""
    dongle = StandIn(folder / "usb")
    environment = os.environ | dongle.environment
    del environment["OPENBLAS_NUM_THREADS"]
    with (
        Mosquitto(folder) as broker,
        Running("fusion", "--broker", broker.url, "--json", cwd=folder) as host,
        Running(
            "node", "--broker", broker.url, "--state-dir", folder, *_CHANNEL, env=environment
        ) as node,
    ):
        wait_until(lambda: any(d["nodes"] for d in json_lines(host.stdout)), "a decision")
        pids = [node.process.pid, dongle.calls("pid")[-1]]
        cpu_s = -sum(map(processes.cpu_s, pids))
        time.sleep(_WATCH_S)
        cpu_s += sum(map(processes.cpu_s, pids))
        peak_mb = sum(status_mb(pid, "VmHWM") for pid in pids)
        shared_once_mb = sum(status_mb(pid, "Pss", "smaps_rollup") for pid in pids)
        threads = len(list(Path(f"/proc/{node.process.pid}/task").iterdir()))
        dongle.transmit(_CENTRE_HZ + 300e3, snr_db=0)
        wait_until(lambda: _occupied(host, 10), "the carrier")
        busy_mb = sum(status_mb(pid, "VmHWM") for pid in pids)
    return [
        row("node and driver process, sum of their peak RSS", peak_mb, "MB"),
        row("the same less the stand-in's noise", peak_mb - _STAND_IN_MB, "MB", "<= 120"),
        row("the same with a strong carrier", busy_mb - _STAND_IN_MB, "MB", "<= 120"),
        row("their memory with shared pages counted once (PSS)", shared_once_mb, "MB"),
        row("their CPU at 2.048 MS/s, the stand-in's included", 100 * cpu_s / _WATCH_S, "%"),
        row("its threads: loop, radio, uplink, two for output", threads, "", "<= 5"),
    ]


def _occupied(host: Running, epochs: int) -> bool:
    return all(each["state"] == "occupied" for each in json_lines(host.stdout)[-epochs:])


def _replay(folder: Path) -> list[Row]:
    path = folder / "noise_2048k.cu8"
    second = np.random.default_rng(0).integers(118, 138, 2 * 2_048_000, np.uint8).tobytes()

    def cost(seconds: int) -> tuple[float, float]:
        with path.open("wb") as file:
            file.writelines([second] * seconds)
        flags = (*_CHANNEL, "--window", "1024", "--windows", "1000", "--calibrate-s", "2")
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        job = subprocess.Popen([*COMMAND, "replay", path, *flags], **silent)
        # A child's ru_maxrss starts from its parent's, so the peak is read while it runs.
        peak_mb = 0.0
        while not (ended := os.wait4(job.pid, os.WNOHANG))[0]:
            with contextlib.suppress(StopIteration):
                peak_mb = status_mb(job.pid, "VmHWM")
            time.sleep(0.01)
        job.returncode = os.waitstatus_to_exitcode(ended[1])
        assert job.returncode == 0
        return ended[2].ru_utime + ended[2].ru_stime, peak_mb

    cost(3)  # Fills the threshold cache.
    (short_s, short_mb), (long_s, long_mb) = cost(40), cost(400)
    return [
        row("replay of 400 s over 40 s, CPU time", long_s / short_s, "x", "<= 11"),
        row("replay of 400 s over 40 s, peak memory", long_mb / short_mb, "x", "<= 1.02"),
    ]

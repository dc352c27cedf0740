"""How a host's cost grows when a node lists new standing lines in every view."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

from bandwatch.emissions.joining import Joiner
from bandwatch.emissions.sightings import Sighting, View
from bandwatch.history.log import LogReader, Query
from benchmarks.rows import Row, row
from tests.fusion_host.rig import E0, EPOCH_S, Core, end_s, report

# Long enough for the first lines to end, and short of the most lines that a host keeps open.
_FEW, _MANY, _EPOCHS = 12, 48, 60
_APART_HZ, _ROUNDS = 5000, 3


def measure() -> list[Row]:
    # In turns, so that a change in the machine's speed meets both alike.
    rounds = np.array([[_cpu_s(count) for count in (_FEW, _MANY)] for _ in range(_ROUNDS)])
    whole, outside = np.median(rounds[:, 1] / rounds[:, 0], axis=0)
    load = np.median(rounds[:, 1, 0]) / (_EPOCHS * EPOCH_S)
    return [
        row(f"{_MANY} new standing lines in each view, share of a core", 100 * load, "%"),
        row(f"its cost over that of {_FEW}", whole, "x", "<= 4.5"),
        row("the same without the joiner's part", outside, "x", "<= 4.5"),
    ]


def _cpu_s(count: int) -> tuple[float, float]:
    """The host's CPU time, with and without the joiner's."""
    offsets_hz = np.random.default_rng(0).permutation(_EPOCHS * count) * _APART_HZ
    span, reports = View(low_hz=0, high_hz=len(offsets_hz) * _APART_HZ), []
    for epoch, some_hz in enumerate(offsets_hz.reshape(_EPOCHS, count).tolist(), E0):
        lines = [Sighting(0.0, EPOCH_S, hz, 500, 12.0, 30.0, standing=True) for hz in some_hz]
        reports.append(report("a", epoch, 0.0, view=span.filled(lines)))
    add, joining_s = Joiner.add, []

    def timed_add(*arguments: object) -> object:
        began_s = time.thread_time()
        news = add(*arguments)
        joining_s.append(time.thread_time() - began_s)
        return news

    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "log.db")
        with Core(db) as host, mock.patch.object(Joiner, "add", timed_add):
            began_s = time.thread_time()
            for each in reports:
                host.feed(end_s(each.epoch), each)
            whole_s = time.thread_time() - began_s
        with LogReader(db) as log:
            assert len(list(log.emissions(Query()))) >= 0.9 * len(offsets_hz)
    return whole_s, whole_s - sum(joining_s)

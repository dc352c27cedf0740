"""The error and the cover of fixes on real readings, and the cost of a fix."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from bandwatch.locating import locate
from benchmarks.rows import Row, row
from tests.fusion_host.locating import from_iq
from tests.support import campus, placed


def measure() -> list[Row]:
    few_s, many_s = _fix_s(4), _fix_s(100)
    rows = [
        row("one fix with 4 nodes", few_s * 1e3, "ms"),
        row("one fix with 100 nodes", many_s * 1e3, "ms"),
        row("one fix with 100 nodes, against one with 4", many_s / few_s, "x", "<= 50"),
    ]
    gains = [campus.scattered_gains(seed) for seed in range(10)]
    for name, score, error, area in (
        ("20 nodes", campus.score_day("july-11"), "<= 180", "<= 0.75"),
        ("20 nodes, 30 known", campus.score_day("july-11", gains=gains), "<= 140", "<= 0.75"),
        ("8 nodes", campus.score_day("july-11", nodes_used=8), "", ""),
        ("4 nodes", campus.score_day("july-11", nodes_used=4), "", ""),
    ):
        rows += [
            row(f"11 July, {name}: median error", score.median_m, "m", error),
            row(f"11 July, {name}: 90th percentile", score.worst_tenth_m, "m"),
            row(f"11 July, {name}: the region holds the truth", score.cover * 100, "%", ">= 85"),
            row(f"11 July, {name}: median area", score.area_km2, "km²", area),
        ]
    with tempfile.TemporaryDirectory() as folder:
        located = from_iq.run(Path(folder, "log.db"), transmissions=80)
    for kind, pairs in located.items():
        name, score = f"simulated from IQ, {len(pairs)} {kind}s", campus.score(pairs)
        rows += [
            row(f"{name}: median error", score.median_m, "m"),
            row(f"{name}: 90th percentile", score.worst_tenth_m, "m"),
            row(f"{name}: the region holds the truth", score.cover * 100, "%", ">= 85"),
            row(f"{name}: median area", score.area_km2, "km²"),
        ]
    return rows


def _fix_s(count: int) -> float:
    rng, times_s = np.random.default_rng(0), []
    for _ in range(21):
        nodes = placed.scattered(rng, count)
        readings = placed.readings(rng, nodes, placed.at(200, 300))
        start_s = time.process_time()
        locate(nodes, readings)
        times_s.append(time.process_time() - start_s)
    return statistics.median(times_s)

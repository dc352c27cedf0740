"""The cost of the fits against SciPy's solvers, and the cost of a threshold."""

import os
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize, special

from bandwatch.arrays import Floats
from bandwatch.detection import Fading, _null, fit, threshold
from benchmarks.rows import Row, row

M, WINDOWS = 10, 20
FADINGS: tuple[Fading, ...] = ("slow", "fast")


def measure() -> list[Row]:
    rng = np.random.default_rng(0)
    groups = _against_scipy, _on_a_node
    rows = [each for group in groups for fading in FADINGS for each in group(rng, fading)]
    return rows + [each for fading in FADINGS for each in _threshold_costs(fading)]


def _against_scipy(rng: np.random.Generator, fading: Fading) -> list[Row]:
    # Half of the epochs are noise, and half hold a weak source.
    x = rng.gamma(M, size=(20_000, WINDOWS))
    x[::2] *= 1.2
    ours_s = _median_cpu_s(lambda: fit(x, M, fading)) / len(x)
    name = f"{fading} fit, M={M} L={WINDOWS}"
    rows = [row(name, ours_s * 1e6, "µs")]
    for peer, solve, count, target in (
        ("trust-region", _trust_region, 20, ">= 1000"),
        ("bounded scalar", _bounded_scalar, 200, ">= 20"),
    ):
        start_s = time.process_time()
        maxima = [solve(partial(_loss, x=epoch, fading=fading), epoch) for epoch in x[:count]]
        peer_s = (time.process_time() - start_s) / count
        # A peer may stop short or at a lower peak, but it has to be solving the same problem.
        shortfall = fit(x[:count], M, fading).llr - maxima
        if shortfall.min() < -1e-6 or np.median(shortfall) > 0.01:
            raise RuntimeError(f"the {peer} solver and the {fading} fit disagree")
        rows.append(row(f"{name}, against SciPy's {peer} solver", peer_s / ours_s, "x", target))
    return rows


def _loss(strength: Any, x: Floats, fading: Fading) -> float:
    """The negated log ratio, straight from SciPy, which is sound at so small an M."""
    s = float(np.squeeze(strength))
    if fading == "slow":
        return float(x.size * s - np.log(special.hyp0f1(M, s * x)).sum())
    return float(x.size * np.log1p(s) - np.log(special.hyp1f1(1, M, x * s / (1 + s))).sum())


def _trust_region(loss: Callable[[Any], float], x: Floats) -> float:
    bounds = optimize.Bounds(0, np.inf, keep_feasible=True)
    with warnings.catch_warnings(action="ignore"):
        start = [max(x.mean() - M, 0.1)]
        return -optimize.minimize(loss, start, method="trust-constr", bounds=bounds).fun


def _bounded_scalar(loss: Callable[[Any], float], x: Floats) -> float:
    return -optimize.minimize_scalar(loss, bounds=(0, x.mean()), method="bounded").fun


def _on_a_node(rng: np.random.Generator, fading: Fading) -> list[Row]:
    def call_s(m: int, channels: int, windows: int) -> float:
        epochs = rng.gamma(m, size=(40, channels, windows))
        return _median_cpu_s(lambda: [fit(x, m, fading) for x in epochs]) / len(epochs)

    rows = [row(f"{fading} fit, one call on 8 windows", call_s(8, 1, 8) * 1e6, "µs")]
    for m in 100, 1024:
        added_s = (call_s(m, 17, 1000) - call_s(m, 1, 1000)) / 16
        rows.append(row(f"{fading} fit, each further row, M={m} L=1000", added_s * 1e6, "µs"))
    return rows


def _threshold_costs(fading: Fading) -> list[Row]:
    def level(nodes: int) -> float:
        return threshold(0.01, nodes, m=1024, windows=1000, fading=fading)

    def cold() -> None:
        _null._null.cache_clear()
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, BANDWATCH_CACHE_DIR=folder),
        ):
            level(8)

    counts = iter(range(100, 1000))
    cold_s = _median_cpu_s(cold)
    new_s = _median_cpu_s(lambda: [level(next(counts)) for _ in range(10)]) / 10
    repeated_s = _median_cpu_s(lambda: [level(8) for _ in range(1000)]) / 1000
    return [
        row(f"{fading} threshold, cold, M=1024 L=1000", cold_s, "s", "<= 2"),
        row(f"{fading} threshold, a new count of nodes", new_s * 1e3, "ms"),
        row(f"{fading} threshold, repeated", repeated_s * 1e6, "µs"),
    ]


def _median_cpu_s(work: Callable[[], object]) -> float:
    """The median of five runs, so that building the tables in the first does not count."""
    times_s = []
    for _ in range(5):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return float(np.median(times_s))

"""The paper's figures: which points each holds, and one call that makes them all."""

import csv
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.errors import InputError
from bandwatch.plotting import new_figure
from bandwatch.simulation.streams import stream
from bandwatch.study import plots
from bandwatch.study.approximation import error_bounds
from bandwatch.study.characteristic import Complexes, approximate_cf, exact_cf
from bandwatch.study.limits import MAX_RUNS, MAX_SEED, check_count
from bandwatch.study.misses import MissRate, miss_rates
from bandwatch.study.scenario import SCENARIOS, Runs, Scenario
from bandwatch.study.sources import Gaussian
from bandwatch.study.workers import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNS = 10_000
PFA = 0.01
SNRS_DB = tuple(-21 + 1.5 * step for step in range(10))
ROC_SNRS_DB = {"slow": (-18.0, -9.0), "fast": (-12.0, -9.0), "ofdm": (-12.0, -9.0)}
ROC_PFAS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
BOUND_NODES = range(2, 21, 2)
BOUND_SNR_DB = 10.0
CF_SNR_DB = -9.0

_MISS_SHARE = 0.3


def make_figures(
    folder: Path, *, runs: int, seed: int, jobs: int, progress: Progress
) -> Iterator[Path]:
    """Write each figure and its numbers, and yield each file when it is done."""
    check_count("the count of runs", runs, 100, MAX_RUNS // 10)
    check_count("the seed", seed, 0, MAX_SEED)
    new_figure()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}", "choose another") from None
    shared: dict[str, Any] = {"seed": seed, "jobs": jobs}

    for name, scenario in SCENARIOS.items():
        rows = miss_rates(
            scenario,
            SNRS_DB,
            ROC_PFAS,
            runs=runs,
            # A draft with few runs should be quick as well.
            null_runs=min(max(4 * runs, 10_000), 1_000_000),
            progress=lambda share: progress(share * _MISS_SHARE),
            **shared,
        )
        yield _write_csv(folder / f"{name}.csv", [miss_record(name, scenario, r) for r in rows])
        yield _save(scenario_figure(name, rows), folder / f"{name}.png")

    bounds = []
    for name in ("slow", "fast"):
        bounds += error_bounds(
            SCENARIOS[name],
            BOUND_NODES,
            snr_db=BOUND_SNR_DB,
            trials=10 * runs,
            progress=lambda share: progress(share * (1 - len(SCENARIOS) * _MISS_SHARE) / 2),
            **shared,
        )
    scenario = SCENARIOS["slow"]
    yield _write_csv(folder / "approximation.csv", [asdict(row) for row in bounds])
    figure = plots.error_figure(describe_bound(scenario, BOUND_SNR_DB, 0.25), bounds)
    yield _save(figure, folder / "approximation.png")

    curves = diagonal_cf(scenario, CF_SNR_DB, 64, seed)
    figure = plots.characteristic_figure(describe_cf(scenario, CF_SNR_DB), *curves)
    yield _save(figure, folder / "characteristic.png")

    rng = stream(seed, "study", "network")
    distances_m = scenario.geometry.draw_distances_m(rng, scenario.nodes)
    title = f"One placement of {scenario.nodes} nodes"
    figure = plots.network_figure(title, distances_m, rng.uniform(0, np.pi, scenario.nodes))
    yield _save(figure, folder / "network.png")


def scenario_figure(name: str, rows: Sequence[MissRate]) -> "Figure":
    """The miss rate against SNR, beside the paper's two ROCs."""
    return plots.miss_figure(
        describe(SCENARIOS[name], rows[0].runs),
        [row for row in rows if row.pfa == PFA],
        [row for row in rows if row.snr_db in ROC_SNRS_DB[name]],
    )


def diagonal_cf(
    scenario: Scenario, snr_db: float, points: int, seed: int
) -> tuple[Floats, Complexes, Complexes]:
    """ω, and the exact and the approximate function of the nodes' total energy in one run."""
    source, fading = scenario.source, scenario.fading
    if not isinstance(source, Gaussian):
        raise InputError("the characteristic function is known only for a Gaussian source")
    rng = stream(check_count("the seed", seed, 0, MAX_SEED), "study", "characteristic")
    strengths = Runs(scenario, rng, 1).strengths(snr_db, fading)[0]
    # The approximate function, which is the wider, falls over 1 / the total's deviation.
    variance = (source.m + 2 * strengths + (fading == "fast") * strengths**2).sum()
    omega = np.linspace(0, 4 / math.sqrt(variance), points)
    arguments = (omega[:, None], strengths, source, fading)
    return omega, exact_cf(*arguments), approximate_cf(*arguments)


def miss_record(name: str, scenario: Scenario, row: MissRate) -> dict[str, Any]:
    source_dbm = round(scenario.source_dbm(row.snr_db), 2)
    return {"scenario": name, **asdict(row), "source_dbm": source_dbm}


def describe(scenario: Scenario, runs: int) -> str:
    kind = "Gaussian" if isinstance(scenario.source, Gaussian) else "OFDM"
    sizes = f"N = {scenario.nodes}, M = {scenario.m}, L = {scenario.windows}"
    return f"{kind} source, {scenario.fading} fading: {sizes}, {runs:,} runs"


def describe_bound(scenario: Scenario, snr_db: float, epsilon: float) -> str:
    return f"The factorization's error: M = {scenario.m}, SNR = {snr_db:g} dB, ε = {epsilon:g}"


def describe_cf(scenario: Scenario, snr_db: float) -> str:
    sizes = f"N = {scenario.nodes}, M = {scenario.m}, SNR = {snr_db:g} dB"
    return f"Characteristic function, {scenario.fading} fading: {sizes}"


def _write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path


def _save(figure: "Figure", path: Path) -> Path:
    # Pillow comes with Matplotlib. A palette makes the file a third of the size.
    from PIL import Image

    figure.savefig(path, dpi=90)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
    return path

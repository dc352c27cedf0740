"""Miss rates over SNRs and false-alarm rates. One SNR with many Pfas is a complementary ROC."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bandwatch.arrays import Floats
from bandwatch.confidence import binomial_interval
from bandwatch.errors import InputError
from bandwatch.simulation.streams import stream
from bandwatch.study import thresholds
from bandwatch.study.detectors import DETECTORS, fading_of, statistic
from bandwatch.study.limits import MAX_RUNS, MAX_SEED, SNR_RANGE_DB, check_count, check_points
from bandwatch.study.scenario import Runs, Scenario
from bandwatch.study.workers import Progress, Workers, batches

_BATCH_VALUES = 200_000


@dataclass(frozen=True)
class MissRate:
    """How often one detector misses the transmitter, at one SNR and false-alarm rate."""

    detector: str
    snr_db: float
    pfa: float
    pmd: float
    pmd_low: float
    pmd_high: float
    """A 95% interval, which includes the error of a simulated threshold."""
    threshold: float
    runs: int
    null_runs: int
    """The noise-only runs behind the threshold; 0 if it needs none."""


def miss_rates(
    scenario: Scenario,
    snrs_db: Iterable[float],
    pfas: Iterable[float] = (0.01,),
    *,
    detectors: Iterable[str] | None = None,
    runs: int = 10_000,
    null_runs: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    progress: Progress = lambda _: None,
) -> list[MissRate]:
    """A row for each SNR, detector and Pfa. All rows come from the same runs.

    The default detectors are the eight that are not built for the other fading.
    """
    snrs = check_points("the SNR", snrs_db, *SNR_RANGE_DB)
    rates = check_points("the Pfa", pfas, 1e-9, 0.5)
    labels = _labels(detectors, scenario)
    runs = check_count("the count of runs", runs, 1, MAX_RUNS)
    seed = check_count("the seed", seed, 0, MAX_SEED)
    points = list(itertools.product(snrs, labels))
    simulated = [(label, snr) for snr, label in points if thresholds.is_simulated(label)]
    columns = list(dict.fromkeys(itertools.starmap(thresholds.column_of, simulated)))
    null_runs = thresholds.count_null_runs(null_runs, runs, rates[0], columns)
    size = max(_BATCH_VALUES // scenario.run_values, 1)
    total = null_runs * len(columns) + runs * len(points)

    with Workers(jobs) as workers:
        null = np.empty((len(columns), null_runs))
        work = partial(thresholds.null_statistics, scenario, columns, seed)
        for index, part in enumerate(workers.map(work, batches(null_runs, size))):
            null[:, index * size : (index + 1) * size] = part
            progress(part.size / total)
        null.sort(axis=1)
        ordered = dict(zip(columns, null, strict=True))
        levels = np.array(
            [[_levels(scenario, *point, pfa, ordered) for pfa in rates] for point in points]
        )
        misses = np.zeros(levels.shape, np.int64)
        count = partial(_count_misses, scenario, snrs, labels, levels, seed)
        for done, counts in workers.map(count, batches(runs, size)):
            misses += counts
            progress(done * len(points) / total)

    return [
        MissRate(
            label,
            snr,
            pfa,
            *_estimate(misses[i, j].tolist(), runs),
            threshold=float(levels[i, j, 0]),
            runs=runs,
            null_runs=null_runs if thresholds.is_simulated(label) else 0,
        )
        for i, (snr, label) in enumerate(points)
        for j, pfa in enumerate(rates)
    ]


def _labels(asked: Iterable[str] | None, scenario: Scenario) -> list[str]:
    if asked is None:
        return [label for label in DETECTORS if fading_of(label) in (None, scenario.fading)]
    chosen = {asked} if isinstance(asked, str) else set(asked)
    if not chosen or not chosen <= set(DETECTORS):
        raise InputError(f"choose detectors from {', '.join(DETECTORS)}, not {sorted(chosen)}")
    return [label for label in DETECTORS if label in chosen]


def _levels(
    scenario: Scenario,
    snr_db: float,
    label: str,
    pfa: float,
    ordered: dict[thresholds.Column, Floats],
) -> Floats:
    """The threshold, and the low and the high end of its interval."""
    if thresholds.is_simulated(label):
        return thresholds.simulated_thresholds(ordered[thresholds.column_of(label, snr_db)], pfa)
    return np.full(3, thresholds.computed_threshold(label, scenario, pfa))


def _count_misses(
    scenario: Scenario,
    snrs_db: Sequence[float],
    labels: Sequence[str],
    levels: Floats,
    seed: int,
    batch: tuple[int, int],
) -> tuple[int, NDArray[np.int64]]:
    """The batch's size, and how many of its runs stay at or below each level."""
    index, count = batch
    runs = Runs(scenario, stream(seed, "study", "source", index), count)
    misses: list[NDArray[np.intp]] = []
    for snr_db in snrs_db:
        x = runs.energies(snr_db)
        for label in labels:
            values = np.sort(statistic(label, x, scenario.m, partial(runs.strengths, snr_db)))
            misses.append(values.searchsorted(levels[len(misses)], side="right"))
    return count, np.array(misses, np.int64)


def _estimate(misses: Sequence[int], runs: int) -> tuple[float, float, float]:
    """The miss rate and its interval. The count's and the threshold's errors are independent."""
    rate, at_low, at_high = (count / runs for count in misses)
    low, high = binomial_interval(misses[0], runs)
    below, above = math.hypot(rate - low, rate - at_low), math.hypot(high - rate, at_high - rate)
    return rate, max(rate - below, 0.0), min(rate + above, 1.0)

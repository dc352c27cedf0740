"""Each detector's threshold: the product's, an exact one, or one from runs of noise alone."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bandwatch.arrays import Floats
from bandwatch.detection import threshold
from bandwatch.errors import InputError
from bandwatch.simulation.streams import stream
from bandwatch.study.detectors import fading_of, needs_strengths, statistic
from bandwatch.study.limits import check_count
from bandwatch.study.scenario import Scenario

# All noise-only statistics are held at once, to be sorted.
MAX_NULL_VALUES = 25_000_000
_USUAL_NULL_RUNS = 40_000
# False alarms that the noise-only runs should hold, and must hold, at the lowest Pfa.
_USUAL_ALARMS, _FEWEST_ALARMS = 40, 10

Column = tuple[str, float | None]
"""A detector, and the SNR if its threshold depends on that."""


def is_simulated(label: str) -> bool:
    return label not in ("GLRT-SF", "GLRT-FF", "MD", "SC")


def computed_threshold(label: str, scenario: Scenario, pfa: float) -> float:
    m, nodes, windows = scenario.m, scenario.nodes, scenario.windows
    if fading := fading_of(label):
        return threshold(pfa, nodes, m, windows, fading)
    if label == "MD":
        return float(special.gammainccinv(m * nodes * windows, pfa)) / (nodes * windows)
    node_pfa = -math.expm1(math.log1p(-pfa) / nodes)
    return (float(special.gammainccinv(m * windows, node_pfa)) / windows - m) / math.sqrt(m)


def column_of(label: str, snr_db: float) -> Column:
    return label, snr_db if needs_strengths(label) else None


def count_null_runs(asked: int | None, runs: int, pfa: float, columns: Sequence[Column]) -> int:
    """How many noise-only runs to make, given the lowest Pfa."""
    if not columns:
        return 0
    most, fewest = MAX_NULL_VALUES // len(columns), math.ceil(_FEWEST_ALARMS / pfa)
    if fewest > most:
        labels = ", ".join(dict.fromkeys(label for label, _ in columns))
        raise InputError(
            f"a Pfa of {pfa:g} needs {fewest:,} noise-only runs for {labels}, over the limit of "
            f"{most:,}",
            "raise the Pfa, or keep to the GLRTs, MD and SC, which need none",
        )
    if asked is not None:
        return check_count(f"the count of noise-only runs at Pfa {pfa:g}", asked, fewest, most)
    return min(max(min(20 * runs, _USUAL_NULL_RUNS), runs, math.ceil(_USUAL_ALARMS / pfa)), most)


def null_statistics(
    scenario: Scenario, columns: Sequence[Column], seed: int, batch: tuple[int, int]
) -> Floats:
    """[columns, runs] for one batch of noise alone.

    A CSI detector is told of a source that is not there, placed anew in each run, so its one
    threshold is pooled over placements.
    """
    index, count = batch
    rng = stream(seed, "study", "noise", index)
    x = rng.standard_gamma(scenario.m, (count, scenario.nodes, scenario.windows))
    gains = scenario.draw_gains(rng, count)
    faded = gains * rng.standard_exponential(gains.shape) if scenario.fading == "slow" else gains

    def measure(label: str, snr_db: float | None) -> Floats:
        mean = scenario.mean_strength(snr_db or 0)
        return statistic(label, x, scenario.m, lambda f: mean * (faded if f == "slow" else gains))

    return np.array([measure(*column) for column in columns])


def simulated_thresholds(ordered: Floats, pfa: float) -> Floats:
    """The threshold and the ends of its 95% interval, from sorted noise-only statistics."""
    count = len(ordered)
    rank, reach = (count + 1) * (1 - pfa), 1.96 * math.sqrt(count * pfa * (1 - pfa))
    ranks = np.array([round(rank), math.floor(rank - reach), math.ceil(rank + reach)])
    return ordered[ranks.clip(1, count) - 1]

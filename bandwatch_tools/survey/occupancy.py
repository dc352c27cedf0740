"""Occupancy from the emissions and the times of the visits, with its interval."""

from collections.abc import Iterable, Sequence

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.confidence import correlated_interval
from bandwatch_tools.survey.emissions import HopEmission, HopLog
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.result import Occupancy

_DIGITS = 6


def _interval(shares: Floats) -> tuple[float, float]:
    """Shares vary no more than hits and misses with the same mean, so those bound them.

    They are given as many changes as would make them as correlated from visit to visit.
    """
    hits, spread = float(shares.sum()), float(shares.var())
    steps = float(np.sum(np.diff(shares) ** 2))
    changes = steps * shares.mean() * (1 - shares.mean()) / spread if spread else len(shares)
    return correlated_interval(hits, len(shares), round(changes))


def of_transmitter(
    emissions: Iterable[HopEmission],
    starts_s: Floats,
    dwell_s: float,
    low_hz: float,
    high_hz: float,
) -> Occupancy:
    """From one hop's emissions and visits. Each visit is one sample: the share on in it."""
    shares, counted_s = np.zeros(len(starts_s)), -np.inf
    for each in sorted(emissions, key=lambda each: each.start_s):
        start_s, end_s = max(each.start_s, counted_s), max(each.end_s, counted_s)
        visits = slice(*np.searchsorted(starts_s, (start_s - dwell_s, end_s)))
        on_s = np.minimum(starts_s[visits] + dwell_s, end_s) - np.maximum(starts_s[visits], start_s)
        shares[visits] += np.maximum(on_s, 0) / dwell_s * (1 if each.duty is None else each.duty)
        counted_s = end_s
    # Times since 1970 are good to a microsecond, which must not read as a silence.
    shares = np.minimum(shares, 1).round(4)
    return _occupancy(low_hz, high_hz, (shares.mean(), *_interval(shares)), len(shares), dwell_s)


def of_band(parts: Sequence[Occupancy], logs: Sequence[HopLog], grid: Grid) -> Occupancy | None:
    """These transmitters' occupancies, each weighed by its share of the spectrum observed.

    The ends of their intervals are added alike, as if they all came and went together.
    """
    observed = [hop for hop, log in enumerate(logs) if log.starts_s]
    if not observed:
        return None
    span_hz = sum(high_hz - low_hz for low_hz, high_hz in map(grid.kept_hz, observed))
    total = np.zeros(3)
    for each in parts:
        width_hz = max(min(each.high_hz, grid.stop_hz) - max(each.low_hz, grid.start_hz), 0)
        total += np.multiply((each.occupancy, each.occupancy_low, each.occupancy_high), width_hz)
    visits = min(len(logs[hop].starts_s) for hop in observed)
    shares = np.minimum(total / span_hz, 1).tolist()
    return _occupancy(grid.start_hz, grid.stop_hz, shares, visits, grid.dwell_s)


def unheard_high(band: Occupancy | None) -> float:
    """The upper end of the interval at a frequency that was quiet in every visit."""
    return round(_interval(np.zeros(band.visits))[1], _DIGITS) if band else 1.0


def _occupancy(
    low_hz: float, high_hz: float, shares: Sequence[float], visits: int, dwell_s: float
) -> Occupancy:
    share, low, high = (round(float(each), _DIGITS) for each in shares)
    return Occupancy(
        low_hz=float(round(low_hz)),
        high_hz=float(round(high_hz)),
        occupancy=share,
        occupancy_low=low,
        occupancy_high=high,
        observed_s=round(visits * dwell_s, 3),
        visits=visits,
    )

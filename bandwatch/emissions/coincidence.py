"""How often noise alone would make several nodes sight the same thing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from bandwatch.arrays import Floats
from bandwatch.emissions.sameness import BRIEF_WINDOWS, CLEAR_SCORE, CLEAR_SNR, SEAM_WINDOWS, Shape
from bandwatch.emissions.sightings import MIN_SCORE, View
from bandwatch.units import from_db

CLOCK_ERROR_S = 0.05
CRYSTAL_ERROR = 50e-6
EDGE_S = 0.002
"""More than the rounding of a sighting's times."""
# Nodes that do not know their tuning are allowed the error that they would have here.
_ASSUMED_CENTRE_HZ = 500e6
# More nodes than this add little, and each size of group takes a part of the budget.
MAX_GROUP = 16
# Wide tiles have more shapes to the octave than the mean.
_CROWDED_WIDTHS = 1.3


class Tolerance(NamedTuple):
    """How far each node's box may be from the truth."""

    clock_s: float
    crystal: float
    """As a share of `CRYSTAL_ERROR`."""
    middle: float
    """How far its middle may be off besides, as a share of its duration or width."""
    shape: float
    """The factor by which its duration and its width may be off."""


# Nodes that agree more closely than they must are less likely to do so by chance.
TOLERANCES = (
    Tolerance(CLOCK_ERROR_S, 1.0, 0.5, 2.5),
    Tolerance(CLOCK_ERROR_S / 2, 0.4, 0.25, 1.8),
    Tolerance(CLOCK_ERROR_S / 10, 0.04, 0.25, 1.8),
)


@dataclass(frozen=True, slots=True, eq=False)
class Placed:
    """A sighting on the network's own axes of time and frequency."""

    node: str
    start_s: float
    end_s: float
    frequency_hz: float
    width_hz: float
    snr_db: float
    score: float
    standing: bool
    error_hz: float
    """How far the node's crystal may have moved it."""
    span_hz: float
    bins: int
    shape: Shape
    duty: float | None

    @classmethod
    def of(cls, node: str, view: View, index: int, start_s: float, centre_hz: float) -> "Placed":
        sighting, span_hz = view.sightings[index], view.high_hz - view.low_hz
        start_s += sighting.start_s
        frequency_hz = centre_hz + sighting.offset_hz
        brief = sighting.duration_s < (BRIEF_WINDOWS + 0.5) * view.bins / span_hz
        rough = sighting.score < CLEAR_SCORE or (brief and not sighting.standing)
        rough = rough or from_db(sighting.snr_db) < CLEAR_SNR
        return cls(
            node,
            start_s,
            start_s + sighting.duration_s,
            frequency_hz,
            sighting.width_hz,
            sighting.snr_db,
            sighting.score,
            sighting.standing,
            CRYSTAL_ERROR * (centre_hz or _ASSUMED_CENTRE_HZ),
            span_hz,
            view.bins,
            Shape.of(frequency_hz, sighting.width_hz, sighting.snr_db, rough=rough),
            view.duties.get(index) if view.duties else None,
        )

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def bin_hz(self) -> float:
        return self.span_hz / self.bins if self.bins else 0.0

    @property
    def seam_s(self) -> float:
        """How far apart this node may put the edges of two boxes that meet."""
        return SEAM_WINDOWS * self.bins / self.span_hz + EDGE_S

    def place(self) -> tuple[float, ...]:
        """Its time, frequency, log duration and log width."""
        logs = math.log(max(self.duration_s, 1e-9)), math.log(self.width_hz)
        return (self.start_s + self.end_s) / 2, self.frequency_hz, *logs

    def errors(self, tolerance: Tolerance) -> tuple[float, ...]:
        """How far each part of its place may be off."""
        time_s = tolerance.clock_s + tolerance.middle * self.duration_s
        frequency_hz = tolerance.crystal * self.error_hz + tolerance.middle * self.width_hz
        return time_s, frequency_hz, math.log(tolerance.shape), math.log(tolerance.shape)

    def reach(self, tolerance: Tolerance, epoch_s: float) -> float:
        """The share of another node's noise sightings in an epoch that would match it."""
        time_s, frequency_hz = self.errors(tolerance)[:2]
        reach = 4 * time_s / epoch_s * min(4 * frequency_hz / self.span_hz, 1)
        if self.bins > 2:
            octaves = 4 * math.log2(tolerance.shape)
            reach *= min(octaves / math.log2(max(2 * epoch_s * self.span_hz / self.bins, 2)), 1)
            reach *= min(_CROWDED_WIDTHS * octaves / math.log2(self.bins / 2), 1)
        return reach


class Pool:
    """An epoch's sightings, strongest first, and which of them belong to no emission yet."""

    def __init__(self, sightings: Sequence[Placed]) -> None:
        self.sightings = sorted(sightings, key=lambda each: (-each.score, -each.snr_db, each.node))
        self.free = np.ones(len(sightings), bool)
        bands = np.array([each.shape[:2] for each in self.sightings]).reshape(-1, 2)
        self._lows_hz, self._highs_hz = np.ascontiguousarray(bands.T)

    @cached_property
    def _middles(self) -> Floats:
        return np.array([each.place() for each in self.sightings]).reshape(-1, 4)

    @cached_property
    def _errors(self) -> dict[Tolerance, Floats]:
        return {
            tolerance: np.array([each.errors(tolerance) for each in self.sightings]).reshape(-1, 4)
            for tolerance in TOLERANCES
        }

    def between(self, low_hz: float, high_hz: float) -> list[int]:
        """The free sightings that reach into this band."""
        inside = (self._highs_hz >= low_hz) & (self._lows_hz <= high_hz) & self.free
        return inside.nonzero()[0].tolist()

    def group(self, anchor: int, tolerance: Tolerance, most: int) -> list[int]:
        """The anchor, and at most one sighting of each other node, that could all be one box."""
        errors = self._errors[tolerance]
        distances = np.abs(self._middles - self._middles[anchor]) / (errors + errors[anchor])
        near = np.flatnonzero(self.free & (distances.max(axis=1) <= 1))
        if len(near) == 1:
            return [anchor]
        nearest = {self.sightings[anchor].node: anchor}
        for index in near[np.argsort(distances[near].sum(axis=1), kind="stable")].tolist():
            nearest.setdefault(self.sightings[index].node, index)
        low, high = np.full(4, -np.inf), np.full(4, np.inf)
        members: list[int] = []
        for index in sorted(nearest.values(), key=lambda index: (index != anchor, index)):
            lower = np.maximum(low, self._middles[index] - errors[index])
            higher = np.minimum(high, self._middles[index] + errors[index])
            if (lower <= higher).all():
                low, high = lower, higher
                members.append(index)
                if len(members) == most:
                    break
        return sorted(members)


def false_per_epoch(scores: Sequence[float], nodes: int, reach: float) -> float:
    """How often noise in `nodes` nodes gives a group as convincing. Scores are highest first.

    A noise sighting's score over the least is exponential, so the sum of k is Gamma(k, 1).
    """
    best, total = math.inf, 0.0
    for k, score in enumerate(scores[:MAX_GROUP], 1):
        total += (score - MIN_SCORE) * math.log(10)
        groups = math.comb(nodes, k) * 10 ** (-MIN_SCORE * k) * reach ** (k - 1)
        share = 1 / min(nodes, 2) if k == 1 else 1 / (2 * k * (k - 1) * len(TOLERANCES))
        best = min(best, groups * float(gammaincc(k, total)) / share)
    return best

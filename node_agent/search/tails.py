"""How high noise alone takes a tile of each shape, as learned from the receiver itself."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri

from bandwatch.arrays import Floats, Indices, Singles
from bandwatch.emissions.sightings import MAX_SCORE, MIN_SCORE
from node_agent.core import library
from node_agent.core import tails as compiled
from node_agent.noise.bins import Bins
from node_agent.search.tiles import Tiling

# The floor is never taken as known to better than this share, since its shape drifts.
_FLOOR_ERROR = 0.015
# The mean fourth power of a standard normal's positive part. A dispersion measured by it from n
# tiles is as good as a variance with n / 2.8 degrees of freedom.
_FOURTH_MOMENT, _TILES_PER_FREEDOM = 1.5, 2.8
# A tile counts as at most this many deviations, so that one missed signal teaches little.
_MOST_DEVIATIONS = 4.5
# Until it has this many tiles of its own, a shape leans on the next shorter one.
_PRIOR_TILES = 100.0
# The tails are a mean over about this many tiles of each shape, or this long if that is less.
_MEMORY_TILES, _MEMORY_S = 20_000.0, 120.0
# After this many epochs, short ones teach only this often, which saves time.
_EAGER_EPOCHS, _LEARN_EVERY_S = 64, (0.125, 2.0)
# Noise whose power varies has a tail beyond what its fourth moment shows. This share of the
# dispersion over that of Gaussian noise is added for it.
_TAIL_MARGIN = 0.15
# A limit only chooses the tiles to score, so a few steps place it well enough.
_LIMIT_STEPS = 3


def deviations(ratios: Any, cells: Any, reference: Any) -> Any:
    """The normal score of a mean of `cells` noise powers over a mean of `reference` others.

    It is the signed root of the likelihood ratio, whose error stays small far into the tail.
    """
    pooled = np.log1p(cells * (ratios - 1) / (cells + reference))
    halved = (cells + reference) * pooled - cells * np.log(ratios)
    return np.sign(ratios - 1) * np.sqrt(2 * np.maximum(halved, 0))


def _log_ratios(wanted: Floats, cells: Floats, reference: Floats) -> Floats:
    """The logarithms of the ratios whose `deviations` are about these, which are positive."""
    if core := library.in_use():
        return compiled.log_ratios(core, wanted, cells, reference, _LIMIT_STEPS)
    logs = wanted * np.sqrt(1 / cells + 1 / reference)
    for _ in range(_LIMIT_STEPS):
        logs *= wanted / deviations(np.exp(logs), cells, reference)
    return logs


def _fourth_powers(probes: Singles, counts: Indices, shapes: Floats) -> Floats:
    """For each shape, the sum of the fourth powers of its probes' positive deviations.

    A row of `shapes` is an area, and then the `cells` and the `reference` of `deviations`.
    """
    if core := library.in_use():
        return compiled.fourth_powers(core, probes, counts, shapes, _MOST_DEVIATIONS)
    areas, cells, reference = shapes.T.astype(np.float32)
    ratios = probes / areas.repeat(counts)
    high = np.flatnonzero(ratios > 1)
    owners = np.arange(len(counts)).repeat(counts)[high]
    scores = deviations(ratios[high], cells[owners], reference[owners])
    squares = np.minimum(scores, _MOST_DEVIATIONS) ** 2
    return np.bincount(owners, squares * squares, len(counts)).astype(float)


class Tails:
    """The null distribution of each shape of tile: an F distribution with a learned dispersion."""

    def __init__(self, tiling: Tiling, bins: Bins, epoch_s: float) -> None:
        self._tiling, self._epoch_s = tiling, epoch_s
        widths = tiling.widths
        worth = bins.effective_count((np.arange(bins.size) < widths[:, None]).astype(float))
        # A tile is part of its own windows' gain, which takes some of its variance away.
        self._gaussian = widths / worth * (1 - widths / bins.size)
        self._tries = np.log10(tiling.counts * tiling.counts.size)
        self._least_deviations = -ndtri(np.minimum(10 ** (-MIN_SCORE - self._tries), 0.4))
        self._moments, self._seen = np.zeros((2, *tiling.counts.shape))
        self._epochs, self._unlearned_s = 0, 0.0
        self._settle()

    def _settle(self) -> None:
        self._limits: dict[float, Floats] = {}
        tiles = self._seen + _PRIOR_TILES
        squares = self._moments / _FOURTH_MOMENT / tiles
        shorter = least = self._gaussian**2
        for own, leaning in zip(squares, _PRIOR_TILES / tiles, strict=True):
            shorter = np.maximum(own + leaning * shorter, least, out=own)
        learned = np.sqrt(squares)
        self.dispersions: Floats = learned + _TAIL_MARGIN * (learned - self._gaussian)
        """[levels, bands]: a tile's variance over that of as many independent cells."""
        self._freedom = (self._seen[0] + _PRIOR_TILES) / _TILES_PER_FREEDOM

    def is_due(self, *, busy: bool) -> bool:
        """Whether to learn from one more epoch. The probes of a `busy` one cost a second scan."""
        self._epochs += 1
        self._unlearned_s += self._epoch_s
        return self._epochs < _EAGER_EPOCHS or self._unlearned_s >= _LEARN_EVERY_S[busy]

    def learn(self, probes: Singles, floor_windows: float, share: float) -> None:
        """Take in the probes of one epoch, of whose cells `share` were left to the noise."""
        passed_s, self._unlearned_s = self._unlearned_s, 0.0
        tiling, dispersions = self._tiling, self.dispersions
        reference = _reference(tiling.widths / dispersions, floor_windows)
        shapes = np.array([tiling.areas, tiling.areas / dispersions, reference]).reshape(3, -1).T
        sums = _fourth_powers(probes, tiling.probe_counts.ravel(), shapes)
        worth = tiling.apart * share
        keep = 1 - np.minimum(np.maximum(worth / _MEMORY_TILES, passed_s / _MEMORY_S), 0.1)
        means = sums.reshape(worth.shape) * dispersions**2 / tiling.probe_counts
        self._moments = self._moments * keep + means * tiling.apart
        self._seen = self._seen * keep + worth
        self._settle()

    def scores(
        self,
        ratios: Any,
        level: Any,
        band: Any,
        floor_windows: Any,
        area: Any = None,
        wider: float = 1,
    ) -> Any:
        """−log10 of how many tiles an epoch noise takes as high. `wider` scales the dispersion."""
        dispersion = self.dispersions[level, band] * wider
        cells = (self._tiling.areas[level, band] if area is None else area) / dispersion
        reference = _reference(self._tiling.widths[band] / dispersion, floor_windows)
        student = deviations(np.maximum(ratios, 1), cells, reference)
        # The dispersion is itself measured, so the score is Student's and not normal.
        freedom = self._freedom[band]
        normal = np.sqrt((freedom - 0.5) * np.log1p(student**2 / freedom))
        return np.minimum(-log_ndtr(-normal) / math.log(10) - self._tries[level, band], MAX_SCORE)

    def limits(self, floor_windows: float) -> Floats:
        """[levels, bands]: a mean cell that is just under the one that scores `MIN_SCORE`."""
        if floor_windows in self._limits:
            return self._limits[floor_windows]
        cells = self._tiling.areas / self.dispersions
        reference = _reference(self._tiling.widths / self.dispersions, floor_windows)
        logs = _log_ratios(self._least_deviations, cells, reference)
        self._limits = {floor_windows: np.exp(0.99 * logs)}
        return self._limits[floor_windows]


def _reference(bins: Any, floor_windows: Any) -> Any:
    """How many cells the floor under a tile is worth."""
    return 1 / (1 / (bins * floor_windows) + _FLOOR_ERROR**2)

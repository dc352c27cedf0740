"""The noise level of each bin, which follows the receiver and not the transmitters."""

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d, uniform_filter
from scipy.special import gammaincinv

from bandwatch.arrays import Floats, Mask, Singles
from node_agent.noise.bins import LEAST_REACH_BINS, running_median

# The floor is a mean over this long, and over at least this many epochs.
_MEMORY_S, _MEMORY_EPOCHS = 20.0, 16
# A transmission is kept out of the floor for this long. After that it counts as standing.
MAX_HELD_S = 600.0
# A faint transmission drops out of sight now and then, so its bins stay held a little longer.
_LINGER_S = 2.0
# What a level is worth, in windows, once it has proved wrong.
_DOUBTED_WINDOWS = 16.0
# A line has fallen if this many recent windows read under the first share of its level, and has
# gone if the latest epoch reads under the second.
_RECENT_WINDOWS, _FALLEN, _GONE = 32, 0.4, 0.1
# Narrow lines stand out from a running median of this reach, and wide ones from the next.
_NARROW_ONE_IN, _WIDE_ONE_IN, _WIDE_RATIO = 32, 4, 2.5
_LINE_RATIO, _LINE_DEVIATIONS = 1.05, 4.5
# Skirts within a span of this many bins come and go with their line.
_SKIRT_BINS = 65
_REFRESH_S = 2.0
# A spur does not follow the gain, so a cell counts for less the more of one it holds.
_LINE_DAMPING = 4.0
# The first floor is made from means of this many windows. A bin must be free for this share of
# them, or else its transmitter counts as standing.
_CHUNK_WINDOWS, _FREE_SHARE = 8, 0.1
# It leaves out windows with this many times the power of quiet ones, if this many are left.
_QUIET_RANGE, _QUIET_WINDOWS = 3.0, 48
# An epoch with several times this many samples and windows gets means that are as much longer.
# Otherwise a wide radio's samples would overflow while its first floor is made.
_USUAL_SAMPLES, _USUAL_WINDOWS = 2**20, 1000
# The least level, as a share of the highest. It only matters in signals made without noise.
_LEAST_LEVEL = 1e-12


def quiet_windows(totals: Floats) -> Mask:
    """The windows without a strong signal, by their total power, or all if too few are so."""
    smooth = maximum_filter1d(totals, 3)
    usual = np.sort(smooth[smooth > 0]) if smooth.any() else smooth
    # Lost samples are quieter than any noise, so the scale is set a little way up.
    for share in (0.05, 0.2):
        quiet = smooth <= _QUIET_RANGE * usual[int(share * len(usual))]
        if np.count_nonzero(quiet & (smooth > 0)) >= _QUIET_WINDOWS:
            return quiet
    return np.ones(len(totals), bool)


def first_levels(cells: Singles, epoch_windows: int) -> tuple[Floats, Floats]:
    """Each bin's mean where no transmitter was on, and the windows in that mean."""
    windows = min(epoch_windows, len(cells))
    longer = min(windows * cells.shape[1] // _USUAL_SAMPLES, windows // _USUAL_WINDOWS)
    size = min(_CHUNK_WINDOWS * max(longer, 1), len(cells))
    chunks = cells[: len(cells) // size * size].reshape(-1, size, cells.shape[1]).mean(axis=1)
    chunks = chunks.astype(float)
    # Power per chunk can span many orders, which a running sum would not survive.
    low = np.quantile(chunks, _FREE_SHARE, axis=0) * size / gammaincinv(size, _FREE_SHARE)
    levels = np.maximum(np.minimum(low, chunks.mean(axis=0)), _LEAST_LEVEL * chunks.max())
    # This adds to a node's peak memory, so one array serves all steps.
    free, ratios = np.ones(chunks.shape, bool), np.empty_like(chunks)
    for _ in range(3):
        loud = np.zeros(chunks.shape, bool)
        for shape in ((1, 1), (5, 1), (3, 5), (9, 9), (3, 33)):
            area = size * min(shape[0], len(chunks)) * shape[1]
            ceiling = max((1 + 2 / area**0.5) ** 3, 1.5)
            np.minimum(np.divide(chunks, levels, out=ratios), 3 * ceiling, out=ratios)
            loud |= uniform_filter(ratios, shape, ratios) > ceiling
        free = ~maximum_filter(loud, (3, 3))
        free[:, free.mean(axis=0) < _FREE_SHARE / 2] = True
        levels = np.maximum(
            chunks.sum(axis=0, where=free) / free.sum(axis=0), _LEAST_LEVEL * chunks.max()
        )
    return levels, free.sum(axis=0) * float(size)


class Floor:
    """Each bin's level, split into a smooth base and the lines that stand on it."""

    def __init__(self, levels: Floats, windows: Floats, epoch_windows: int, epoch_s: float) -> None:
        self._epoch_windows, self._epoch_s = epoch_windows, epoch_s
        self._memory = epoch_windows * max(_MEMORY_S / epoch_s, _MEMORY_EPOCHS)
        self.levels, self.windows = levels, np.minimum(windows, self._memory)
        """Each bin's level, and the windows that it is worth."""
        self._recent = levels.copy()
        self._held_s, self._linger_s = np.zeros((2, len(levels)))
        self._uncovered: Mask | None = None
        """The bins of a standing transmitter that stopped in the last epoch."""
        self.version = 0
        """Changes whenever the lines are worked out anew."""
        self._split()

    def _split(self) -> None:
        size = len(self.levels)
        smooth = running_median(self.levels, max(size // _NARROW_ONE_IN, LEAST_REACH_BINS))
        broad = running_median(self.levels, size // _WIDE_ONE_IN)
        self.wide: Mask = maximum_filter1d(smooth > _WIDE_RATIO * broad, 2 * LEAST_REACH_BINS + 1)
        self.base: Floats = np.where(self.wide, np.minimum(broad, smooth), smooth)
        clear = self.levels > self.base * (_LINE_RATIO + _LINE_DEVIATIONS / np.sqrt(self.windows))
        self.lines: Floats = np.where(clear, self.levels - self.base, 0)
        self.line_bins = np.flatnonzero(clear)
        self.damping: Floats = 1 / (1 + _LINE_DAMPING * self.lines / self.levels)
        self.usual_windows = float(np.median(self.windows))
        self._split_s = 0.0
        self.version += 1

    def learn(
        self, means: Floats, free_sums: Floats, free_windows: Floats, doubted: Mask, usable: int
    ) -> None:
        """Take in one epoch: each bin's mean cell, and its sum over the windows without a signal.

        `doubted` are the bins in which the floor itself was seen to have moved, and `usable` is
        the number of windows that were neither lost nor dominated by a signal.
        """
        busy = free_windows < usable / 2
        self._linger_s = np.where(busy, _LINGER_S, self._linger_s - self._epoch_s)
        held = busy | ((self._linger_s > 0) & (self._held_s >= _LINGER_S / 2))
        self._held_s = np.where(self._linger_s > 0, self._held_s + busy * self._epoch_s, 0)
        weights = np.where(held, 0, free_windows)
        ratios = free_sums / np.maximum(free_windows, 1)
        # The gain takes any common factor, which would pull held bins away from the others.
        plain = weights * (self.lines == 0) * ~doubted
        if (common := plain @ ratios) > 0:
            ratios *= plain.sum() / common
        pace = min(usable / _RECENT_WINDOWS, 1) * (usable > self._epoch_windows / 2)
        now = self.levels * means
        self._recent += pace * (now - self._recent)
        renewed = self._take_uncovered(now, free_windows < usable / 8)
        renewed |= self._drop_gone(now)
        # A transmitter that is part of the floor is in no box, so its splatter would be learned.
        if not renewed:
            self.windows[doubted] = np.minimum(self.windows[doubted], _DOUBTED_WINDOWS)
            self.levels = self.levels * (1 + (ratios - 1) * weights / (self.windows + weights))
            self.windows = np.minimum(self.windows + weights, self._memory)

        renewed |= self._take_held()
        self._split_s += self._epoch_s
        young = self._split_s * self._epoch_windows > self.usual_windows * self._epoch_s / 4
        if renewed or young or self._split_s >= _REFRESH_S:
            self._split()

    def _drop_gone(self, now: Floats) -> bool:
        """Lower the levels of standing transmitters that have stopped, or have become weaker."""
        fallen = (self.lines > self.base) & (self._recent < _FALLEN * self.levels)
        if not fallen.any():
            return False
        gone = maximum_filter1d(fallen & (now < _GONE * self.levels), _SKIRT_BINS)
        lower = (self.lines > 0) & (self._recent < self.levels)
        fallen = lower & maximum_filter1d(fallen, _SKIRT_BINS)
        gone &= fallen & (now < self.levels / 2)
        self._renew(fallen, np.where(gone, self.base, self._recent))
        self._uncovered = gone
        return True

    def _take_uncovered(self, now: Floats, throughout: Mask) -> bool:
        """What is on throughout the next epoch lay under the transmitter, as spurs may."""
        uncovered, self._uncovered = self._uncovered, None
        if uncovered is None or not (uncovered := uncovered & throughout).any():
            return False
        self._renew(uncovered, now)
        return True

    def _take_held(self) -> bool:
        """Make a transmission that has stayed for too long part of the floor, with its skirts."""
        if not (old := self._held_s > MAX_HELD_S).any():
            return False
        old = maximum_filter1d(old, _SKIRT_BINS) & (self._held_s > MAX_HELD_S / 2)
        self._renew(old, self._recent)
        return True

    def _renew(self, bins: Mask, levels: Floats) -> None:
        self.levels[bins] = self._recent[bins] = np.maximum(levels, self.base)[bins]
        self.windows[bins] = max(self._epoch_windows, _RECENT_WINDOWS)
        self._held_s[bins] = self._linger_s[bins] = 0

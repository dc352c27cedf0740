"""Each bin's level from the first windows alone, with no silence to measure it in."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter, maximum_filter1d, uniform_filter
from scipy.special import gammaincinv

from bandwatch.arrays import Floats, Mask, Singles
from node_agent.search.cells import Spectrogram
from sdr.source import Iq

FEWEST_WINDOWS = 8
# The first floor is made from means of this many windows. A bin must be free for this share of
# them, or else its transmitter counts as standing.
_CHUNK_WINDOWS, _FREE_SHARE = 8, 0.1
# It leaves out windows with this many times the power of quiet ones, if this many are left.
_QUIET_RANGE, _QUIET_WINDOWS = 3.0, 48
# An epoch with several times this many samples and windows gets means that are as much longer.
# Otherwise a wide radio's samples would overflow while its first floor is made.
_USUAL_SAMPLES, _USUAL_WINDOWS = 2**20, 1000
# The least level, as a share of the highest. It only matters in signals made without noise.
_LEAST_LEVEL = 1e-11


def measure(gram: Spectrogram, epochs: list[Iq], room: Singles) -> tuple[Floats, Floats] | None:
    """As `first_levels`, in the samples' units. None if too few windows hold any noise.

    This sets a node's peak memory, so a single epoch is not copied, and `room` is used if it fits.
    """
    if len(epochs) * gram.windows < FEWEST_WINDOWS:
        return None
    if len(epochs) == 1:
        iq, power = epochs[0], gram.power(epochs[0], None)
    else:
        iq = np.concatenate(epochs)
        power = np.concatenate([gram.power(each, None).copy() for each in epochs])
    if not (quiet := _quiet_windows(power.sum(axis=1, dtype=float))).all():
        iq, power = iq[quiet], power[quiet]
    cells = room[: len(power)] if len(power) <= len(room) else np.empty_like(power)
    # The gain needs a floor and the floor needs the gain, so a rough floor comes first.
    some = power[:: max(len(power) // 256, 1)]
    levels = fft.fftshift(np.quantile(some, 0.25, axis=0)).astype(float)
    if not (np.isfinite(levels).all() and levels.max() > 1e-30):
        return None
    levels = np.maximum(levels, max(_LEAST_LEVEL * levels.max(), 1e-35))
    for _ in range(2):
        alive = (gains := gram.cells(iq, power, levels, cells).gains) > 0
        if alive.sum() < FEWEST_WINDOWS:
            return None
        factors, windows = first_levels(cells if alive.all() else cells[alive], gram.windows)
        levels = np.maximum(levels * factors * np.median(gains[alive]), 1e-35)
    return np.maximum(levels, _LEAST_LEVEL * levels.max()), windows


def _quiet_windows(totals: Floats) -> Mask:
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

"""Every pass of the search over all samples or all cells, as plain functions of arrays.

Each runs in the compiled core if that is in use. The NumPy here is the reference.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bandwatch.arrays import Floats, Indices, Mask, Singles
from node_agent.core import boxes as compiled_boxes
from node_agent.core import cells as compiled
from node_agent.core import library
from node_agent.core.tiles import Scanner
from sdr.source import Iq

# From this many bins, the mean of a block varies little.
_STEADY_BLOCK = 16
# A window with no more gain than this holds no noise.
LEAST_GAIN = 1e-30
# Values handled at a time, so that they stay in the cache.
_CHUNK = 65_536
# A strong signal puts very many tiles over their limit, and a sample of them finds it as well.
_MOST_A_LEVEL = 2048
# The golden ratio and √2, each less 1, as shares of 2³². Their multiples spread most evenly.
_ROW_STEP, _COLUMN_STEP, _LOTS = 0x9E3779B9, 0x6A09E667, 2**32


def _chunks(rows: int, columns: int) -> Iterator[slice]:
    step = max(_CHUNK // columns, 1)
    return (slice(first, first + step) for first in range(0, rows, step))


def _centred(iq: Iq, dc: complex, scale: float) -> tuple[NDArray[np.complex64], Singles]:
    """Scaled samples without DC, and their powers."""
    values = iq.reshape(len(iq), -1).astype(np.float32)
    samples = values.view(np.complex64)
    samples -= np.complex64(dc)
    if scale != 1:
        values *= np.float32(scale)
    squares = np.square(values).reshape(-1)
    return samples, (squares[0::2] + squares[1::2]).reshape(samples.shape)


def _peakiness(power: Singles) -> Singles:
    total = power @ np.ones(power.shape[1], np.float32)
    return np.vecdot(power, power) * (power.shape[1] / 2) / np.maximum(total * total, 1e-30)


def kurtosis(iq: Iq, dc: complex, scale: float) -> Singles:
    """For each window of [windows, samples, 2]: E|x|⁴ / 2(E|x|²)², which is 1 in Gaussian noise.

    `scale` brings the samples near enough to 1 for their fourth powers to fit single precision.
    """
    if core := library.in_use():
        return compiled.kurtosis(core, iq, dc, scale)
    parts = _chunks(len(iq), iq.shape[1])
    return np.concatenate([_peakiness(_centred(iq[part], dc, scale)[1]) for part in parts])


def constant(iq: Iq) -> NDArray[np.bool_]:
    """The windows whose samples are all the same. A few samples rule most of them out."""
    if core := library.in_use():
        return compiled.constant(core, iq)
    some = iq[:, :: iq.shape[1] // 8]
    same = (some == some[:, :1]).all(axis=(1, 2))
    same[same] = (iq[same] == iq[same, :1]).all(axis=(1, 2))
    return same


def limited_power(
    iq: Iq, dc: complex, scale: float, taper: Singles, limits: tuple[float, float], peaky: float
) -> Singles:
    """The power spectra of these windows, in the FFT's order, after limiting each sample's power.

    Limits count from a window's mean of min(power, mean power). The first of them applies, unless
    it leaves a kurtosis over `peaky`.
    """
    if core := library.in_use():
        return compiled.limited_power(core, iq, dc, scale, taper, limits, peaky)
    result = np.empty(iq.shape[:2], np.float32)
    for part in _chunks(len(iq), iq.shape[1]):
        samples, power = _centred(iq[part], dc, scale)
        usual = np.minimum(power, power.mean(axis=1, keepdims=True)).mean(axis=1, keepdims=True)
        # A very large impulse has raised even that.
        usual = np.minimum(usual, np.minimum(power, 4 * usual).mean(axis=1, keepdims=True))
        still = _peakiness(np.minimum(power, limits[0] * usual)) > peaky
        limit = np.maximum(usual * np.where(still, *limits[::-1])[:, None], 1e-30, dtype=np.float32)
        samples *= np.sqrt(limit / np.maximum(power, limit)) * (taper / np.float32(scale))
        squares = np.square(fft.fft(samples, overwrite_x=True).view(np.float32))
        np.add(squares[:, 0::2], squares[:, 1::2], out=result[part])
    return result


def whiten(
    power: Singles, factors: Singles, block: int, spread: float, free: Mask, out: Singles
) -> tuple[Singles, Singles]:
    """Put the lowest frequency first, multiply each bin by its factor, and divide by the gains.

    Returns `_rank_blocks` from before that division, whose last row is the gains, and `bin_sums`.
    """
    # A signal may fill three quarters of a window, but the lowest of small blocks are too rough.
    rank = len(free) // (8 if block >= _STEADY_BLOCK else 4)
    if core := library.in_use():
        return compiled.whiten(core, power, factors, (block, rank), spread, LEAST_GAIN, free, out)
    low = power.shape[1] // 2
    np.multiply(power[:, -low:], factors[:low], out=out[:, :low])
    np.multiply(power[:, :-low], factors[low:], out=out[:, low:])
    levels = _rank_blocks(block_means(out, block), rank, spread, free)
    with np.errstate(over="ignore"):  # Only in a window without noise, which is then set aside.
        out *= 1 / np.maximum(levels[-1], LEAST_GAIN)[:, None]
        return levels, bin_sums(out)


def bin_sums(cells: Singles) -> Singles:
    return np.ones(len(cells), np.float32) @ cells


def profile(cells: Singles, rows: slice) -> Floats:
    """Each bin's mean over these windows."""
    return bin_sums(cells[rows]).astype(float) / (rows.stop - rows.start)


def band_totals(cells: Singles, bins: slice) -> Floats:
    """Each window's sum over these bins."""
    if core := library.in_use():
        return compiled_boxes.band_totals(core, cells, bins)
    return cells[:, bins].sum(axis=1, dtype=float)


def sharpen(
    iq: Iq,
    dc: complex,
    taper: Singles,
    factors: Singles,
    gains: Singles,
    lines: Singles,
    out: Singles,
) -> Singles:
    """Fill `out` with each window's powers under this taper, times `factors`, over its gain.

    Each bin then loses up to `lines` of what it has over 1. Returns each window's highest cell.
    """
    if core := library.in_use():
        return compiled.sharpen(core, iq, dc, taper, factors, gains, lines, out)
    for part in _chunks(len(iq), iq.shape[1]):
        spectrum = fft.fftshift(fft.fft(_centred(iq[part], dc, 1)[0] * taper), axes=1)
        cells = (spectrum.real**2 + spectrum.imag**2) * factors / gains[part, None]
        out[part] = np.maximum(cells - lines, np.minimum(cells, 1))
    return out.max(axis=1)


def block_means(cells: Singles, size: int) -> Singles:
    """[windows, blocks]: the means of whole blocks of `size` bins."""
    whole = cells[:, : cells.shape[1] // size * size]
    return whole.reshape(len(cells), -1, size) @ np.full(size, 1 / size, np.float32)


def _rank_blocks(blocks: Singles, rank: int, spread: float, free: Mask) -> Singles:
    """[4, windows]: the median block, the highest, the mean, and the mean of the quiet ones.

    A `free` block is quiet up to `spread` times the one of this `rank`.
    """
    # With the windows along the rows, each step below is a few long loops.
    ranks = np.ascontiguousarray(np.sort(blocks, axis=1).T)
    low = ranks[rank]
    quiet = (blocks <= low[:, None] * spread) & free
    counts = quiet.sum(axis=1, dtype=np.uint8)
    gains = np.where(counts, (blocks * quiet).sum(axis=1) / np.maximum(counts, 1), low)
    return np.array([ranks[len(ranks) // 2], ranks[-1], ranks.sum(axis=0) / len(ranks), gains])


def damp_bins(cells: Singles, bins: Indices, factors: Singles) -> None:
    """Multiply how far the cells of these bins are from 1 by each bin's factor, in place."""
    if core := library.in_use():
        compiled.damp_bins(core, cells, bins, factors)
    else:
        cells[:, bins] = 1 + (cells[:, bins] - 1) * factors


class Scan:
    """Sums cells of one shape over `band_sums`' bands, and then over `tiles_over`'s levels."""

    def __init__(
        self,
        shape: tuple[int, int],
        bands: Sequence[tuple[int, int]],
        rows: Sequence[int],
        probes: Sequence[Indices],
    ) -> None:
        self._shape, self._bands, self._rows, self._probes = shape, bands, rows, probes
        self._columns = [shape[1] // step - n + 1 for step, n in bands]

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self._shape, self._bands, self._rows, self._probes)

    @cached_property
    def _sums(self) -> Singles:
        return np.empty((self._shape[0], sum(self._columns)), np.float32)

    def __call__(
        self, cells: Singles, limits: Singles
    ) -> tuple[list[Indices], list[Singles], Singles]:
        """As `tiles_over`, with limits by level and band. A crowded level gives only a sample."""
        if core := library.in_use():
            return self._scanner(core, cells, limits, _MOST_A_LEVEL)
        band_sums(cells, self._bands, self._sums)
        by_column = np.repeat(limits, self._columns, axis=1)
        places, sums, probed = tiles_over(self._sums, self._rows, by_column, self._probes)
        for a, values in enumerate(sums):
            if len(values) > _MOST_A_LEVEL:
                kept = _sample(_lots(*np.divmod(places[a], self._sums.shape[1])))
                places[a], sums[a] = places[a][kept], values[kept]
        return places, sums, np.concatenate(probed)


def _lots(rows: Indices, columns: Indices) -> NDArray[np.uint32]:
    """A number for each tile, by which a sample can be drawn in one pass and in any order."""
    return rows.astype(np.uint32) * _ROW_STEP + columns.astype(np.uint32) * _COLUMN_STEP


def _sample(lots: NDArray[np.uint32]) -> Mask:
    """The lots under a bound, which is halved until they are few enough."""
    bound = _LOTS // 2
    while np.count_nonzero(kept := lots < bound) > _MOST_A_LEVEL:
        bound //= 2
    return kept


def band_sums(cells: Singles, bands: Sequence[tuple[int, int]], out: Singles) -> None:
    """Sum each window over bands, side by side in `out`.

    (step, n) stands for all the bands of n steps that start at a whole step. Steps are rising
    powers of two, and n is 2, 3 or 4.
    """
    for part in _chunks(*cells.shape):
        blocks, size, first = cells[part], 1, 0
        pairs = blocks[:, :-1] + blocks[:, 1:]
        for step, n in bands:
            while size < step:
                blocks, size = np.ascontiguousarray(pairs[:, ::2]), 2 * size
                pairs = blocks[:, :-1] + blocks[:, 1:]
            count = blocks.shape[1] - n + 1
            target = out[part, first : first + count]
            if n == 2:
                target[:] = pairs
            else:
                np.add(pairs[:, :count], (blocks if n == 3 else pairs)[:, 2:], out=target)
            first += count


def tiles_over(
    sums: Singles, rows: Sequence[int], limits: Singles, probes: Sequence[Indices]
) -> tuple[list[Indices], list[Singles], list[Singles]]:
    """Sum band sums over 1, 2, 4 ... windows, in tiles that overlap by half and end with the last.

    Level a keeps its last `rows[a]` rows. For each level, returns the flat indices of the tiles
    that are over their column's `limits[a]`, those tiles' sums, and the sums at `probes[a]`.
    """
    places, values, probed = [], [], []
    level = sums
    for a, count in enumerate(rows):
        if a:
            halves = level if a == 1 else level[(len(level) - 1) % 2 :: 2]
            level = halves[:-1] + halves[1:]
        fresh = level[-count:]
        places.append(np.flatnonzero(fresh > limits[a]))
        values.append(fresh.take(places[-1]))
        probed.append(fresh.take(probes[a]))
    return places, values, probed

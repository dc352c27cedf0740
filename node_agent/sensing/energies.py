"""Step 2: from an epoch's raw IQ to energies without DC, by window or by window and FFT bin.

Each pass runs in the compiled core if that is in use, and otherwise in the NumPy beside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bandwatch.arrays import Floats, Indices
from node_agent.core import library
from node_agent.core import samples as compiled
from node_agent.core.arrays import FORMATS
from node_agent.sensing.weights import Weights
from sdr.source import Iq, zero_and_full_scale

# Samples converted at a time: enough to hide the cost of a call, few enough to stay in the cache.
_CHUNK_SAMPLES = 131_072
_CACHE_LINE_BYTES, _HUGE_PAGE_BYTES = 64, 2**21
# The DC estimate needs few windows, and reading them all would cost a pass over the epoch.
_DC_WINDOWS = 32
_DEAD_RUN = 256
_zero_and_full_scale = cache(zero_and_full_scale)


@dataclass(frozen=True)
class Input:
    """The state of the converter during one epoch."""

    fault: str | None
    clipped: float
    """The share of values at the rails."""
    clipped_windows: NDArray[np.bool_]


def inspect_input(iq: Iq, extremes: list[float] | None = None) -> Input:
    """`extremes` are the lowest and the highest value, if another pass has found them."""
    values = iq.reshape(len(iq), -1)
    core = library.in_use() if iq.dtype in FORMATS else None
    if extremes:
        low, high = extremes
    elif core and iq.dtype.kind != "f":
        low, high = compiled.extremes(core, iq)
    else:
        low, high = float(values.min()), float(values.max())
    clean = np.zeros(len(iq), bool)
    # Past this size the squares overflow single precision.
    if not max(-low, high) < 1e15:
        return Input("bad_samples", 0.0, clean)
    alike = iq[0, :-1][:4].tolist() == iq[0, 1:5].tolist()
    if alike and (values[0, 2:] == values[0, :-2]).all() and (iq == iq[0, 0]).all():
        return Input("dead", 0.0, clean)
    zero, full_scale = _zero_and_full_scale(iq.dtype)
    rail = full_scale * (0.999 if iq.dtype.kind == "f" else 1)
    peak = max(high - zero, zero - low)
    # Floats beyond ±1 are on some other scale, where the rails are unknown.
    if not rail <= peak <= full_scale * 1.001:
        return Input(None, 0.0, clean)
    bottom, top = iq.dtype.type(zero - rail), iq.dtype.type(zero + rail)
    if core:
        counts = compiled.count_at_rails(core, iq, bottom, top)
        return Input(None, int(counts.sum()) / values.size, counts > 0)
    windows = (values.min(axis=1) <= bottom) | (values.max(axis=1) >= top)
    hit = values[windows]
    return Input(None, np.count_nonzero((hit <= bottom) | (hit >= top)) / values.size, windows)


def has_dead_end(iq: Iq) -> bool:
    """Whether the input came alive, or died, within this epoch."""
    samples = iq.reshape(-1, 2)
    return any((end == end[0]).all() for end in (samples[:_DEAD_RUN], samples[-_DEAD_RUN:]))


def dc_of(iq: Iq) -> complex:
    """The mean of some of the windows, in the samples' own units."""
    step = max(len(iq) // _DC_WINDOWS, 1)
    if core := library.in_use():
        total = compiled.sum_windows(core, iq, step)
    else:
        total = complex(*iq[::step].sum(axis=0, dtype=np.float32).sum(axis=0, dtype=float))
    return total / (iq[::step].size // 2)


def aligned_zeros(rows: int, columns: int) -> NDArray[np.float32]:
    """Vector instructions slow down where they straddle cache lines.

    A large array starts on a huge page, which NumPy asks Linux for. The spare is never touched.
    """
    unit = _HUGE_PAGE_BYTES if 4 * rows * columns > _HUGE_PAGE_BYTES else _CACHE_LINE_BYTES
    spare = np.zeros(rows * columns + unit // 2, np.float32)
    first = -spare.ctypes.data % unit // 4
    return spare[first : first + rows * columns].reshape(rows, columns)


class _Chunks:
    """Converts an epoch to single precision less its DC, a cacheful of windows at a time."""

    def __init__(self, windows: int, window: int) -> None:
        step = min(max(_CHUNK_SAMPLES // window, 1), windows)
        self.padded = aligned_zeros(step + 2, 2 * window)
        """The chunk's I and Q, with a spare window on each side."""
        self._parts = []
        for start in range(0, windows, step):
            values = self.padded[1:-1][: windows - start]
            self._parts.append((slice(start, start + step), values, values.view(np.complex64)))

    def __call__(self, iq: Iq, dc: complex) -> Iterator[tuple[slice, NDArray[np.complex64]]]:
        rows = iq.reshape(len(iq), -1)
        for part, values, samples in self._parts:
            np.copyto(values, rows[part])
            samples -= np.complex64(dc)
            yield part, samples


class Spectra:
    """The power in each window and bin of one epoch, lowest frequency first.

    White noise reads its power per sample in every bin.
    """

    def __init__(self, power: NDArray[np.float32], total: NDArray[Any], scale: float) -> None:
        """`power` is [windows, bins] in the FFT's own order, and `total` its sum over windows."""
        self._power, self._total, self._scale = power, total, scale
        self.windows = len(power)
        self.extremes: list[float] | None = None
        """The lowest and the highest of the epoch's values, if they were found on the way."""
        self.mean = self._average(total, self.windows)

    def mean_of(self, windows: NDArray[np.bool_]) -> Floats:
        if np.count_nonzero(windows) == self.windows:
            return self.mean
        return self._average(windows.astype(np.float32) @ self._power, int(windows.sum()))

    def totals(self, windows: NDArray[np.bool_]) -> Floats:
        """The mean over all bins in each of these windows, and 0 in the others."""
        totals = np.zeros(self.windows)
        if np.count_nonzero(windows):
            totals[windows] = self._power[windows].mean(axis=1)
            totals *= self._scale
        return totals

    def _average(self, total: NDArray[Any], windows: int) -> Floats:
        return total[_lowest_first(len(total))] * np.float64(self._scale / windows)

    def weigh(self, weights: Weights | Floats) -> Floats:
        """[sums, windows] from weights of shape [sums, bins]."""
        if core := library.in_use():
            runs = weights if isinstance(weights, Weights) else Weights.of(weights)
            return compiled.weigh(
                core, self._power, runs.values, runs.bins, runs.starts, self._scale
            )
        weights = weights.dense() if isinstance(weights, Weights) else weights
        # Weights scale as 1 / power, which may be beyond single precision.
        sizes = np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
        single = _rotate((weights / sizes).astype(np.float32), weights.shape[1] // 2)
        if self._power.size <= _CHUNK_SAMPLES:
            return (single @ self._power.T) * (sizes * self._scale)
        # A channel covers few of the bins, so each sum reads only its own.
        used = single > 0
        starts, stops = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
        sums = [self._power[:, a:b] @ w[a:b] for w, a, b in zip(single, starts, stops, strict=True)]
        return np.array(sums) * (sizes * self._scale)

    def copy(self) -> "Spectra":
        return Spectra(self._power.copy(), self._total, self._scale)


@cache
def _lowest_first(size: int) -> Indices:
    return fft.fftshift(np.arange(size))


def _rotate(values: NDArray[Any], first: int) -> NDArray[Any]:
    return np.concatenate([values[..., first:], values[..., :first]], axis=-1)


class PowerMeter:
    """Each window's power about its own mean, as a spectrum of one bin, with the rails at ±1.

    That is the paper's E with β = M − 1. Taking the mean out window by window also removes a DC
    offset that wanders.
    """

    def __init__(self, windows: int, window: int) -> None:
        self._shape = windows, window
        self._ones = np.ones(window, np.complex64)

    @cached_property
    def _chunks(self) -> _Chunks:
        return _Chunks(*self._shape)

    def __call__(self, iq: Iq) -> Spectra:
        # Any value near the DC keeps the subtraction of the mean exact enough.
        core, dc = library.in_use(), dc_of(iq[:1])
        energies = compiled.variations(core, iq, dc) if core else self._variations(iq, dc)
        power = energies[:, None]
        scale = _zero_and_full_scale(iq.dtype)[1] ** -2 / (iq.shape[1] - 1)
        return Spectra(power, power.sum(axis=0, dtype=float), scale)

    def _variations(self, iq: Iq, dc: complex) -> NDArray[np.float32]:
        windows, window, _ = iq.shape
        energies, sums = np.empty(windows, np.float32), np.empty(windows, np.complex64)
        for part, samples in self._chunks(iq, dc):
            values = samples.view(np.float32)
            np.vecdot(values, values, out=energies[part])
            np.vecdot(self._ones, samples, out=sums[part])
        return np.maximum(energies - np.abs(sums) ** 2 / window, 0)


class Analyser:
    """Turns epochs into spectra. Each result is valid until the next call."""

    def __init__(self, windows: int, taper: Floats) -> None:
        self._taper = taper.astype(np.float32)
        self._power = aligned_zeros(windows, len(taper))
        self._scale = 1 / float(taper @ taper)

    @cached_property
    def _transform(self) -> "_Transform":
        return _Transform(len(self._power), self._taper)

    def __call__(self, iq: Iq) -> Spectra:
        dc, power, extremes = dc_of(iq), self._power, None
        if core := library.in_use():
            total, extremes = compiled.spectra(core, iq, dc, self._taper, power)
        else:
            total = self._transform(iq, dc, power)
        spectra = Spectra(power, total, self._scale / _zero_and_full_scale(iq.dtype)[1] ** 2)
        spectra.extremes = extremes
        return spectra


class _Transform:
    """Fills `power` with |FFT((iq − dc)·taper)|² in NumPy, and returns its sum over the windows."""

    def __init__(self, windows: int, taper: NDArray[np.float32]) -> None:
        self._chunks = _Chunks(windows, len(taper))
        self._ones = np.ones(windows, np.float32)
        # Between its flanks the taper is 1, so only the joints of windows need touching.
        rise, padded = np.repeat(taper[: int(taper.argmax())], 2), self._chunks.padded
        joints = padded.ravel()[padded.shape[1] - len(rise) :][: padded[1:].size]
        self._joints = joints.reshape(-1, padded.shape[1])[:, : 2 * len(rise)]
        self._dips = np.tile(np.append(rise[::-1], rise), (len(self._joints), 1))

    def __call__(self, iq: Iq, dc: complex, power: NDArray[np.float32]) -> Floats:
        total = np.zeros(iq.shape[1])
        for part, samples in self._chunks(iq, dc):
            self._joints *= self._dips
            squares = fft.fft(samples, overwrite_x=True).view(np.float32)
            np.square(squares, out=squares)
            values = squares.reshape(-1)
            np.add(values[0::2], values[1::2], out=power[part].reshape(-1))
            total += self._ones[part] @ power[part]
        return total

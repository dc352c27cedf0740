"""Step 2: from an epoch's raw IQ to energies without DC, by window or by window and FFT bin."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdr.source import Iq, zero_and_full_scale

Floats = NDArray[np.float64]

# Samples converted at a time: with their FFT they fit the second-level cache.
_CHUNK_SAMPLES = 32_768
# The DC estimate needs few windows, and reading them all would cost a pass over the epoch.
_DC_WINDOWS = 32


@dataclass(frozen=True)
class Input:
    """The state of the converter during one epoch."""

    fault: str | None
    clipped: float
    """The share of values at the rails."""
    clipped_windows: NDArray[np.bool_]


def inspect_input(iq: Iq) -> Input:
    values = iq.reshape(len(iq), -1)
    low, high = float(values.min()), float(values.max())
    clean = np.zeros(len(iq), bool)
    # Past this size the squares overflow single precision.
    if not max(-low, high) < 1e15:
        return Input("bad_samples", 0.0, clean)
    if (values[0, 2:] == values[0, :-2]).all() and (iq == iq[0, 0]).all():
        return Input("dead", 0.0, clean)
    zero, full_scale = zero_and_full_scale(iq.dtype)
    rail = full_scale * (0.999 if iq.dtype.kind == "f" else 1)
    peak = max(high - zero, zero - low)
    # Floats beyond ±1 are on some other scale, where the rails are unknown.
    if not rail <= peak <= full_scale * 1.001:
        return Input(None, 0.0, clean)
    bottom, top = iq.dtype.type(zero - rail), iq.dtype.type(zero + rail)
    at_rails = (values <= bottom) | (values >= top)
    return Input(None, np.count_nonzero(at_rails) / values.size, at_rails.any(axis=1))


def _dc_row(iq: Iq) -> NDArray[np.float32]:
    """The mean of I and of Q, repeated along one window."""
    some = iq[:: max(len(iq) // _DC_WINDOWS, 1)]
    mean = some.mean(axis=0, dtype=np.float32).mean(axis=0, dtype=np.float64)
    return np.tile(mean.astype(np.float32), iq.shape[1])


def _chunk_buffer(iq: Iq) -> NDArray[np.float32]:
    windows, window, _ = iq.shape
    return np.empty((min(max(_CHUNK_SAMPLES // window, 1), windows), 2 * window), np.float32)


def window_powers(iq: Iq) -> Floats:
    """Each window's power about its own mean: the paper's E with β = M − 1, rails at ±1.

    Taking the mean out window by window also removes a DC offset that wanders.
    """
    windows, window, _ = iq.shape
    rows, buffer = iq.reshape(windows, -1), _chunk_buffer(iq)
    # Any value near the DC keeps the subtraction below exact enough.
    rough_dc = _dc_row(iq[:1])
    ones = np.ones(window, np.complex64)
    energies, sums = np.empty(windows, np.float32), np.empty(windows, np.complex64)
    for start in range(0, windows, len(buffer)):
        part = slice(start, start + len(buffer))
        chunk = buffer[: len(rows[part])]
        np.copyto(chunk, rows[part])
        chunk -= rough_dc
        np.vecdot(chunk, chunk, out=energies[part])
        np.matmul(chunk.view(np.complex64), ones, out=sums[part])
    about_mean = np.maximum(energies - np.abs(sums.astype(complex)) ** 2 / window, 0)
    return about_mean / ((window - 1) * zero_and_full_scale(iq.dtype)[1] ** 2)


class Spectra:
    """The power in each window and bin of one epoch, lowest frequency first.

    White noise reads its power per sample in every bin.
    """

    def __init__(self, power: NDArray[np.float32], scale: float = 1.0) -> None:
        self._power, self._scale = power, scale
        self.windows = len(power)
        total = np.ones(self.windows, np.float32) @ power
        self.mean: Floats = fft.fftshift(total).astype(float) * (scale / self.windows)

    def weigh(self, weights: Floats) -> Floats:
        """[sums, windows] from weights of shape [sums, bins]."""
        # Weights scale as 1 / power, which may be beyond single precision.
        sizes = np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
        single = fft.ifftshift((weights / sizes).astype(np.float32), axes=1)
        return (single @ self._power.T) * (sizes * self._scale)

    def copy(self) -> "Spectra":
        return Spectra(self._power.copy(), self._scale)


class Analyser:
    """Turns epochs into spectra. Each result is valid until the next call."""

    def __init__(self, taper: Floats) -> None:
        self._taper = np.repeat(taper / math.sqrt(taper @ taper), 2).astype(np.float32)
        self._power: NDArray[Any] = np.empty((0, 0))

    def __call__(self, iq: Iq) -> Spectra:
        windows, window, _ = iq.shape
        if self._power.shape != (windows, window):
            self._power = np.empty((windows, window), np.float32)
        rows, buffer, dc = iq.reshape(windows, -1), _chunk_buffer(iq), _dc_row(iq)
        for start in range(0, windows, len(buffer)):
            part = slice(start, start + len(buffer))
            chunk = buffer[: len(rows[part])]
            np.copyto(chunk, rows[part])
            chunk -= dc
            chunk *= self._taper
            squares = fft.fft(chunk.view(np.complex64), overwrite_x=True).view(np.float32)
            np.square(squares, out=squares)
            np.add(squares[:, 0::2], squares[:, 1::2], out=self._power[part])
        return Spectra(self._power, zero_and_full_scale(iq.dtype)[1] ** -2)

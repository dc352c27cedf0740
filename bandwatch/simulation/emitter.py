"""A Gaussian transmitter, whose samples depend only on the seed and the sample index."""

import numpy as np
from scipy import fft

from bandwatch.simulation.streams import Samples, complex_normal, stream

FRAME = 8192


class Emitter:
    """Unit power, confined to a band. Frequencies are in cycles a sample.

    Sampled at the band's width, the signal has the paper's covariance ρ^|i-j|.
    """

    def __init__(
        self, seed: int, name: str, offset: float, width: float, correlation: float = 0.0
    ) -> None:
        self._labels = (seed, name)
        size = 2 * FRAME
        count = min(max(round(width * size), 1), size)
        steps = np.arange(count) - count // 2
        self._bins = (round(offset * size) + steps) % size
        density = 1 / (1 + correlation**2 - 2 * correlation * np.cos(2 * np.pi * steps / count))
        self._amplitudes = np.sqrt(density / density.sum()).astype(np.float32)
        # Overlapping sine windows join the pieces with constant power and without clicks,
        # which would splatter out of the band.
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        self._last: tuple[int, Samples] | None = None

    def frame(self, index: int) -> Samples:
        """Samples `index * FRAME` up to `(index + 1) * FRAME`."""
        return self._piece(index)[FRAME:] + self._piece(index + 1)[:FRAME]

    def _piece(self, index: int) -> Samples:
        if self._last is None or self._last[0] != index:
            spectrum = np.zeros(2 * FRAME, np.complex64)
            draws = complex_normal(stream(*self._labels, index), len(self._bins))
            spectrum[self._bins] = draws * self._amplitudes
            self._last = index, fft.ifft(spectrum, norm="forward", overwrite_x=True) * self._window
        return self._last[1]

"""A Gaussian transmitter, whose samples depend only on the seed and the sample index."""

import functools

import numpy as np
from scipy import fft

from bandwatch.simulation.streams import PIECE, PIECES, Samples, complex_normal, stream


class Emitter:
    """Makes a transmitter's samples.

    Unit power, confined to a band. Frequencies are in cycles a sample.

    Sampled at the band's width, the signal has the paper's covariance ρ^|i-j|.
    """

    def __init__(
        self, seed: int, name: str, offset: float, width: float, correlation: float = 0.0
    ) -> None:
        self._labels = (seed, name)
        size = 2 * PIECE
        count = min(max(round(width * size), 1), size)
        steps = np.arange(count) - count // 2
        self._bins = (round(offset * size) + steps) % size
        density = 1 / (1 + correlation**2 - 2 * correlation * np.cos(2 * np.pi * steps / count))
        self._amplitudes = np.sqrt(density / density.sum()).astype(np.float32)
        # Overlapping sine windows join the pieces with constant power and without clicks,
        # which would splatter out of the band.
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.complex64)
        self._pieces = functools.lru_cache(2)(self._make_pieces)
        self.frame = functools.lru_cache(1)(self._make_frame)
        """The samples of one frame. They are shared, so leave them as they are."""

    def _make_frame(self, index: int) -> Samples:
        pieces, following = self._pieces(index), self._pieces(index + 1)
        samples = pieces[:, PIECE:].copy()
        samples[:-1] += pieces[1:, :PIECE]
        samples[-1] += following[0, :PIECE]
        return samples.ravel()

    def _make_pieces(self, index: int) -> Samples:
        spectra = np.zeros((PIECES, 2 * PIECE), np.complex64)
        draws = complex_normal(stream(*self._labels, index), PIECES, len(self._bins))
        spectra[:, self._bins] = draws * self._amplitudes
        pieces: Samples = fft.ifft(spectra, norm="forward", overwrite_x=True)
        pieces *= self._window
        return pieces

"""A Gaussian transmitter, whose samples depend only on the seed and the sample index."""

import functools
import threading
from collections.abc import Sequence

import numpy as np
from scipy import fft

from bandwatch.simulation.streams import PIECE, PIECES, Samples, complex_normal, stream

_SIZE = 2 * PIECE
# Overlapping sine windows join the pieces with constant power and without clicks,
# which would splatter out of the band.
_WINDOW = np.sin(np.pi * (np.arange(_SIZE) + 0.5) / _SIZE).astype(np.complex64)
# Enough for a few emitters, whose listeners are a few frames apart.
_FRAMES_KEPT = 16


class _Scratch(threading.local):
    """Each thread's room to work in. New pages for each frame would cost more than its FFT."""

    def __init__(self) -> None:
        self.spectra = np.empty((PIECES + 1, _SIZE), np.complex64)


_scratch = _Scratch()
_frames_lock = threading.Lock()


class Emitter:
    """Makes a transmitter's samples.

    Unit power, confined to a band. Frequencies are in cycles a sample. The part of the band
    that lies outside the capture is not heard.

    Sampled at the band's width, the signal has the paper's covariance ρ^|i-j|.
    """

    def __init__(
        self, seed: int, name: str, offset: float, width: float, correlation: float = 0.0
    ) -> None:
        self._labels = (seed, name)
        self._identity = (seed, name, offset, width, correlation)
        count, middle = max(round(width * _SIZE), 1), round(offset * _SIZE)
        # A band that ends at the capture's edge may be rounded one bin past it.
        reach = _SIZE // 2 + (abs(offset) + width / 2 <= 0.5)
        lowest = max(-(count // 2), -reach - middle)
        steps = np.arange(lowest, min(count - count // 2, reach - middle))
        self._bins = (middle + steps) % _SIZE
        density = 1 / (1 + correlation**2 - 2 * correlation * np.cos(2 * np.pi * steps / count))
        total = density.sum() if len(steps) == count else count / (1 - correlation**2)
        self._amplitudes = np.sqrt(density / total).astype(np.float32)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Emitter) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def frame(self, index: int) -> Samples:
        """The samples of one frame, which all nodes of a process share, so they are read-only."""
        # Nodes ask at the same moment, and without the lock each would make the frame.
        with _frames_lock:
            return _shared_frame(self, index)

    def add_spectra(self, spectra: Samples, index: int, amplitude: float) -> None:
        """Add the pieces of a frame, and the first piece of the next, which overlaps its end."""
        draws = [
            complex_normal(stream(*self._labels, frame), pieces, len(self._bins))
            for frame, pieces in ((index, PIECES), (index + 1, 1))
        ]
        spectra[:, self._bins] += np.concatenate(draws) * (self._amplitudes * np.float32(amplitude))


@functools.lru_cache(_FRAMES_KEPT)
def _shared_frame(emitter: Emitter, index: int) -> Samples:
    samples = mixed([(emitter, 1.0)], index)
    samples.flags.writeable = False
    return samples


def mixed(emitters: Sequence[tuple[Emitter, float]], index: int) -> Samples:
    """One frame of several emitters, each at its amplitude, for the cost of one transform."""
    spectra = _scratch.spectra
    spectra.fill(0)
    for emitter, amplitude in emitters:
        emitter.add_spectra(spectra, index, amplitude)
    pieces: Samples = fft.ifft(spectra, norm="forward", overwrite_x=True)
    pieces *= _WINDOW
    return (pieces[:-1, PIECE:] + pieces[1:, :PIECE]).ravel()

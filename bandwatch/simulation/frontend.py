"""A dongle's analogue side: its noise, and the flaws that `sim.impairments` switches on."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bandwatch.settings.sim import Sim
from bandwatch.simulation.streams import FRAME, PIECE, PIECES, Samples, complex_normal, stream
from bandwatch.units import from_db

_Singles = NDArray[np.float32]

# Powers are over the noise power of the whole capture.
_DC_DB = 3
_SPURS = 6
_SPUR_DB = (-25, -5)
_IMPULSE_DB = 30
_IMPULSES_PER_S = 20
# The filter is 3 dB down at this share of the sample rate from the centre.
_CORNER = 0.45


class Frontend:
    """One node's receiver. Powers are in units of its noise."""

    def __init__(self, sim: Sim, node: str, rate_hz: float) -> None:
        self._sim, self._node, self._rate_hz = sim, node, rate_hz
        self._flaws = sim.impairments
        rng = stream(sim.seed, node, "frontend")
        self._gain_phase, self._tilt_phase = rng.uniform(0, 2 * np.pi, 2)
        frequencies = fft.fftfreq(PIECE).astype(np.float32)
        # Straight in the passband, and joined up at the edges as any sampled response is.
        self._slope: _Singles = frequencies * (1 - (2 * frequencies) ** 16)
        self._rolloff = np.ones(PIECE, np.float32)
        if "rolloff" in self._flaws:
            self._rolloff /= np.sqrt(1 + (frequencies / _CORNER) ** 16)
        self._steady = self._dc_and_spurs(rng)

    def frame(self, index: int, antenna: Samples | None) -> Samples:
        """What reaches the converter, given what the antenna picked up."""
        rng = stream(self._sim.seed, self._node, "noise", index)
        times_s = (index * FRAME + PIECE * np.arange(PIECES)[:, None]) / self._rate_hz
        samples = complex_normal(rng, FRAME)
        if "impulses" in self._flaws:
            count = rng.poisson(_IMPULSES_PER_S * FRAME / self._rate_hz)
            pulses = complex_normal(rng, count) * from_db(_IMPULSE_DB / 2)
            samples[rng.integers(FRAME, size=count)] += pulses
        if antenna is not None:
            samples += antenna
        pieces = samples.reshape(PIECES, PIECE)
        if self._flaws & {"rolloff", "tilt_drift"}:
            spectra = fft.fft(pieces, overwrite_x=True)
            spectra *= self._response(times_s)
            pieces = fft.ifft(spectra, overwrite_x=True)
        if "gain_drift" in self._flaws:
            gains = np.exp(self._drift(times_s, self._gain_phase, self._sim.gain_drift_db))
            pieces.view(np.float32)[:] *= gains
        # These arise after the amplifier, so they do not follow its gain.
        pieces += self._steady
        return pieces.ravel()

    def _drift(self, times_s: NDArray[np.float64], phase: float, peak_db: float) -> _Singles:
        """The natural logarithm of an amplitude that swings by ±peak_db."""
        swing = np.sin(2 * np.pi * times_s / self._sim.drift_period_s + phase)
        return (swing * peak_db * math.log(10) / 20).astype(np.float32)

    def _response(self, times_s: NDArray[np.float64]) -> _Singles:
        if "tilt_drift" not in self._flaws:
            return self._rolloff
        tilts = self._drift(times_s, self._tilt_phase, self._sim.tilt_drift_db)
        return self._rolloff * np.exp(self._slope * tilts)

    def _dc_and_spurs(self, rng: np.random.Generator) -> Samples:
        lines = np.zeros(PIECE, np.complex64)
        phases = np.exp(2j * np.pi * rng.random(_SPURS + 1))
        places, levels_db = rng.integers(1, PIECE, _SPURS), rng.uniform(*_SPUR_DB, _SPURS)
        if "dc" in self._flaws:
            lines[0] = from_db(_DC_DB / 2) * phases[0]
        if "spurs" in self._flaws:
            lines[places] = 10 ** (levels_db / 20) * phases[1:]
        steady: Samples = fft.ifft(lines, norm="forward")
        return steady

"""What a scene's listed transmitters put into one capture."""

import cmath
import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from bandwatch.simulation.emitter import Emitter, mixed
from bandwatch.simulation.streams import FRAME, Samples
from bandwatch.simulation.transmitters import CARRIER_NOISE_HZ, Transmitter

# A real transmitter is keyed softly, or it would splatter across the band.
_RAMP_CYCLES = 4
_MAX_RAMP_S, _MAX_RAMP_SHARE = 0.001, 0.05


class _Carrier:
    """An unmodulated tone of unit power, `offset` cycles a sample from the centre."""

    def __init__(self, offset: float) -> None:
        self._offset = offset

    @functools.cached_property
    def _tone(self) -> Samples:
        return np.exp(2j * np.pi * self._offset * np.arange(FRAME)).astype(np.complex64)

    def frame(self, index: int) -> Samples:
        # The count of samples since 1970 leaves a float no digits for the phase.
        turns = float(Fraction(self._offset) * index * FRAME % 1)
        return self._tone * np.complex64(cmath.exp(2j * math.pi * turns))


class Antenna:
    """Adds up the transmitters that one tuning reaches, in units of the capture's noise.

    Each comes with its SNR at this node. One that is off or out of reach costs nothing.
    """

    def __init__(
        self,
        heard: Sequence[tuple[Transmitter, float]],
        seed: int,
        rate_hz: float,
        centre_hz: float,
    ) -> None:
        self._rate_hz = rate_hz
        self._parts: list[tuple[Transmitter, Emitter | _Carrier, float]] = []
        for each, snr in heard:
            offset, width = (each.centre_hz - centre_hz) / rate_hz, each.width_hz / rate_hz
            if abs(offset) - width / 2 < 0.5:
                wave = Emitter(seed, each.label, offset, width) if width else _Carrier(offset)
                power = snr * (width or CARRIER_NOISE_HZ / rate_hz)
                self._parts.append((each, wave, power**0.5))

    def frame(self, index: int) -> Samples | None:
        start_s, end_s = index * FRAME / self._rate_hz, (index + 1) * FRAME / self._rate_hz
        steady, frames = [], []
        for each, wave, amplitude in self._parts:
            if not (times := each.times_on(start_s, end_s)):
                continue
            ramp_s = min(_RAMP_CYCLES / (each.width_hz or 1), _MAX_RAMP_S)
            ramp_s = min(ramp_s, _MAX_RAMP_SHARE * each.settings.on_s)
            if times[0][0] + ramp_s > start_s or times[0][1] - ramp_s < end_s:
                keying = self._keying(times, start_s, ramp_s) * np.float32(amplitude)
                frames.append(wave.frame(index) * keying)
            elif isinstance(wave, Emitter):
                steady.append((wave, amplitude))
            else:
                frames.append(wave.frame(index) * np.float32(amplitude))
        if steady:
            frames.append(mixed(steady, index))
        return sum(frames[1:], frames[0]) if frames else None

    def _keying(
        self, times: list[tuple[float, float]], start_s: float, ramp_s: float
    ) -> NDArray[np.float32]:
        """The amplitude through a frame, with raised-cosine edges inside each transmission."""
        keying = np.zeros(FRAME, np.float32)
        for edges_s in times:
            on, off = ((edge_s - start_s) * self._rate_hz for edge_s in edges_s)
            inside = np.arange(max(math.ceil(on), 0), min(math.ceil(off), FRAME))
            risen = np.minimum(inside - on, off - inside) / (ramp_s * self._rate_hz)
            keying[inside] = np.sin(np.pi / 2 * np.minimum(risen, 1).astype(np.float32)) ** 2
        return keying

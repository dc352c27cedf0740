"""Radios that a survey can sweep as fast as it computes, with the times of a real sweep."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bandwatch_tools.survey import survey
from sdr.simulated import SimulatedSource
from sdr.source import Block, Tuning
from tests.support.network import settings_of
from tests.support.searching import noise

TODAY_S = 1.8e9


class InstantRadio:
    """A `Tunable` whose samples come from `read(first, count, centre_hz)`."""

    settle_s = 0.05

    def __init__(self, read, rate_hz, block_samples=8192):
        self.tuning = Tuning("instant", rate_hz)
        self._read, self._size = read, block_samples
        self._first, self._centre_hz = round(TODAY_S * rate_hz), None

    def check_reach(self, low_hz, high_hz):
        pass

    def retune(self, centre_hz):
        self._centre_hz = centre_hz
        self._first += round(self.settle_s * self.tuning.rate_hz)

    def blocks(self, stop):
        while not stop.is_set():
            first, self._first = self._first, self._first + self._size
            iq = self._read(first, self._size, self._centre_hz)
            yield Block(iq, first / self.tuning.rate_hz, centre_hz=self._centre_hz)


def simulated(settings):
    source = SimulatedSource(settings)
    return InstantRadio(
        lambda first, count, centre_hz: source.read(first, count, centre_hz=centre_hz),
        settings.radio.rate_hz,
    )


def looped(iq, rate_hz):
    """A radio that plays these samples in turn, wherever it is tuned."""
    played = 0

    def read(_, count, __):
        nonlocal played
        played += count
        return np.take(iq, np.arange(played - count, played) % len(iq), axis=0)

    return InstantRadio(read, rate_hz)


class Signal(NamedTuple):
    """Samples about 0 Hz at the radio's rate, and where they are sent."""

    samples: np.ndarray
    frequency_hz: float
    width_hz: float
    snr_db: float
    start_s: float | None = None
    """None repeats them for ever."""


def dongle(air, rate_hz, seed=0):
    """A radio with an IQ image 35 dB down, a roll-off, DC and three spurs, as in busy_bands."""
    rng = np.random.default_rng(seed)
    spurs = rng.uniform(-0.4, 0.4, 3), (10 ** (np.array([6, 12, 20]) / 10) * 1e3 / rate_hz) ** 0.5
    scales = [
        (10 ** (each.snr_db / 10) * each.width_hz / rate_hz / np.mean(abs(each.samples) ** 2))
        ** 0.5
        for each in air
    ]

    def read(first, count, centre_hz):
        # The filter wraps round, so it works on a margin too.
        n = first - round(TODAY_S * rate_hz) + np.arange(-512, count + 512)
        spectrum, offsets = fft.fft(noise(rng, len(n) / rate_hz, rate_hz)), fft.fftfreq(len(n))
        for each, scale in zip(air, scales, strict=True):
            if abs(offset := (each.frequency_hz - centre_hz) / rate_hz) < 0.6:
                index = n % len(each.samples)
                if each.start_s is not None:
                    index = n - round(each.start_s * rate_hz)
                on = (index >= 0) & (index < len(each.samples))
                sent = on * each.samples.take(index, mode="clip") * np.exp(2j * np.pi * offset * n)
                # What lies beyond the capture does not alias into it.
                spectrum += scale * fft.fft(sent) * (abs(offsets - offset) < 0.5)
        samples = fft.ifft(spectrum / np.sqrt(1 + (offsets / 0.43) ** 10))
        samples += 10 ** (-35 / 20) * samples.conj() + 0.2 - 0.1j
        samples += spurs[1] @ np.exp(2j * np.pi * np.outer(spurs[0], n))
        return (samples[512:-512] / 200).astype(np.complex64).view(np.float32).reshape(-1, 2)

    return InstantRadio(read, rate_hz, block_samples=7168)


def sending(frequency_hz, width_hz, snr_db=20, **more):
    return {"frequency_hz": frequency_hz, "width_hz": width_hz, "snr_db": snr_db, **more}


def surveyed(band, transmitters, *layers, **options):
    """A survey of a scene, through a dongle with every flaw but the neighbour."""
    flaws = "quantization,clipping,dc,rolloff,spurs,impulses,gain_drift,tilt_drift"
    scene = {"sim.impairments": flaws, "sim.on_s": 0, "sim.transmitters": transmitters}
    settings = settings_of(scene, {"node.id": "surveyor"}, *layers)
    return survey(band, settings, radio=simulated(settings), **options)

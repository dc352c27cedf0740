"""Seeded busy bands with known truth: `SCENES[name](seed, seconds=..., flaws=False)`.

A label's width is what a data sheet would give, so skirts and key clicks reach beyond it. Its SNR
is the signal's whole mean power over the noise in that width. `flaws` passes the same air through
a dongle.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from tests.support import waveforms
from tests.support.scoring import Label, touch
from tests.support.searching import noise

WIDE_HZ, NARROW_HZ = 2_048_000, 256_000
SNRS_DB = (10, 35)
_EDGE = 0.4
"""Every label lies within this share of the rate from the centre."""
_APART_S, _APART_HZ = 0.031, 5e3
"""Two bursts are further apart than one of these."""


class Scene(NamedTuple):
    iq: np.ndarray
    """[samples, 2]: cu8, or int16 where 8 bits cannot hold both the peaks and the noise."""
    rate_hz: int
    labels: list[Label]


class _Band:
    """White noise with a power of 1, and what has been sent over it."""

    def __init__(self, seed, seconds, rate_hz=WIDE_HZ):
        self.rng, self.seconds, self.rate_hz = np.random.default_rng(seed), seconds, rate_hz
        self.samples, self.labels = noise(self.rng, seconds, rate_hz), []

    def send(self, kind, signal, width_hz, offset_hz, start_s=0.0):
        first = round(start_s * self.rate_hz)
        signal = signal[: len(self.samples) - first]
        snr_db = self.rng.uniform(*SNRS_DB)
        power = 10 ** (snr_db / 10) * width_hz / self.rate_hz
        gain = float(np.sqrt(power / np.mean(np.abs(signal) ** 2)))
        self.samples[first : first + len(signal)] += gain * signal * self._tone(signal, offset_hz)
        span_s = first / self.rate_hz, len(signal) / self.rate_hz
        self.labels.append(Label(*span_s, float(offset_hz), float(width_hz), snr_db, kind))

    def scatter(self, kind, signal, width_hz):
        """Sends it at a time and a frequency where it meets nothing else."""
        duration_s = len(signal) / self.rate_hz
        for _ in range(10_000):
            start_s = self.rng.uniform(0, self.seconds - duration_s)
            box = Label(start_s, duration_s, self.anywhere_hz(width_hz), width_hz)
            if not any(touch(box, each, _APART_S, _APART_HZ) for each in self.labels):
                return self.send(kind, signal, width_hz, box.offset_hz, start_s)
        raise ValueError(f"the band has no room for {kind}")

    def anywhere_hz(self, width_hz):
        return self.rng.uniform(-1, 1) * (_EDGE * self.rate_hz - width_hz / 2)

    def scene(self, flaws):
        samples = self._through_a_dongle() if flaws else self.samples
        return Scene(_digitised(samples), self.rate_hz, sorted(self.labels))

    def _tone(self, like, offset_hz):
        return waveforms.carrier(np.broadcast_to(offset_hz, len(like)), self.rate_hz)

    def _through_a_dongle(self):
        """An IQ image 35 dB down, a roll-off of 3 dB at 0.43 of the rate, DC and three spurs."""
        samples = self.samples + 10 ** (-35 / 20) * self.samples.conj()
        size = fft.next_fast_len(len(samples))
        steep = (fft.fftfreq(size).astype(np.float32) / 0.43) ** 2
        gain = 1 / np.sqrt(1 + steep * np.square(np.square(steep)))
        samples = fft.ifft(fft.fft(samples, size) * gain, overwrite_x=True)[: len(samples)]
        samples += 0.2 - 0.1j
        for over_1_khz_db in 6, 12, 20:
            amplitude = (10 ** (over_1_khz_db / 10) * 1e3 / self.rate_hz) ** 0.5
            samples += amplitude * self._tone(samples, self.anywhere_hz(0))
        return samples


def _digitised(samples):
    values = samples.view(np.float32).reshape(-1, 2)
    peak = float(max(values.max(), -values.min()))
    gain = min(125 / peak, 6.0)
    # A gain of 3 leaves the noise 17 dB over that of rounding.
    if gain >= 3:
        return np.rint(values * gain + 127.5).astype(np.uint8)
    return np.rint(values * (30_000 / peak)).astype(np.int16)


def _lora(rng):
    spreading = rng.integers(7, 11)
    return (
        f"lora-sf{spreading}",
        waveforms.lora(rng, WIDE_HZ, spreading, rng.integers(8, 25)),
        125e3,
    )


def _ook(rng):
    pulse_s = rng.choice([100e-6, 250e-6, 500e-6])
    # The ITU's necessary bandwidth for on-off keying is three times the baud.
    return "ook", waveforms.ook(rng, rng.uniform(0.02, 0.12), WIDE_HZ, pulse_s), 3 / pulse_s


def _fsk(rng):
    baud, deviation_hz = rng.choice([(4800, 5e3), (9600, 20e3), (17_241, 30e3), (38_400, 20e3)])
    signal = waveforms.fsk(rng, rng.uniform(0.01, 0.06), WIDE_HZ, baud, deviation_hz)
    return "fsk", signal, 2 * deviation_hz + baud


def _hop(rng):
    baud = rng.choice([25e3, 50e3, 100e3])
    return "hop", waveforms.fsk(rng, 0.005, WIDE_HZ, baud, baud / 4, shaped=True), 1.2 * baud


def broadcast_fm(seed, seconds=6.0, flaws=False):
    """Four stations on a 100 kHz raster. Two have pauses, and one of those may start in one."""
    band = _Band(seed, seconds)
    rng = band.rng
    # Neighbours are 200 to 400 kHz apart.
    offsets_hz = np.cumsum(rng.choice([200e3, 300e3, 400e3], 4))
    offsets_hz -= np.round(offsets_hz[[0, -1]].mean(), -5)
    for index, offset_hz in enumerate(rng.permutation(offsets_hz)):
        pauses, time_s = [], 0 if index == 0 and rng.random() < 0.5 else rng.uniform(0.5, 3)
        while index < 2 and time_s < seconds:
            pauses.append((time_s, time_s + rng.uniform(0.3, 2)))
            time_s = pauses[-1][1] + rng.uniform(1.5, 4)
        signal = waveforms.broadcast_fm(rng, seconds, band.rate_hz, pauses)
        band.send("fm-pausing" if pauses else "fm", signal, 150e3, offset_hz)
    return band.scene(flaws)


def adjacent_channels(seed, seconds=10.0, flaws=False, rate_hz=NARROW_HZ):
    """Six channels of 12.5 kHz that key separately. Each call has its own strength."""
    band = _Band(seed, seconds, rate_hz)
    rng = band.rng
    modulations = {
        "noise-like": partial(waveforms.noise_like, width_hz=10e3),
        "voice-fm": waveforms.voice_fm,
        "4fsk": partial(waveforms.fsk, baud=4800, deviation_hz=1944, levels=4, shaped=True),
    }
    centre_hz = band.anywhere_hz(6 * 12.5e3)
    for index, kind in enumerate(rng.permutation(2 * list(modulations)).tolist()):
        start_s = rng.uniform(0, 2.5)
        while start_s < seconds - 0.3:
            duration_s = min(rng.uniform(0.3, 2.2), seconds - start_s)
            signal = modulations[kind](rng, duration_s, rate_hz)
            band.send(kind, signal, 10e3, centre_hz + (index - 2.5) * 12.5e3, start_s)
            start_s += duration_s + rng.uniform(0.4, 2.5)
    return band.scene(flaws)


def mixed_bursts(seed, seconds=4.0, flaws=False):
    """80 bursts a second."""
    band = _Band(seed, seconds)
    makers = band.rng.choice(
        [_lora, _ook, _fsk, _hop], round(80 * seconds), p=[0.15, 0.25, 0.25, 0.35]
    )
    # The largest first, while there is room.
    for burst in sorted((make(band.rng) for make in makers), key=lambda b: -len(b[1]) * b[2]):
        band.scatter(*burst)
    return band.scene(flaws)


def wide_and_steady(seed, seconds=4.0, flaws=False, share=0.45):
    """A noise-like signal over this share of the capture, and two bursts a second beside it."""
    band = _Band(seed, seconds)
    rng, width_hz = band.rng, share * band.rate_hz
    offset_hz = rng.choice([-1, 1]) * rng.uniform(0.8, 1) * (_EDGE * band.rate_hz - width_hz / 2)
    band.send(
        "wide", waveforms.noise_like(rng, seconds, band.rate_hz, width_hz), width_hz, offset_hz
    )
    for make in rng.choice([_ook, _fsk], round(2 * seconds)):
        band.scatter(*make(rng))
    return band.scene(flaws)


def hops(seed, seconds=3.0, flaws=False):
    """100 hops of 5 ms a second."""
    band = _Band(seed, seconds)
    for _ in range(round(100 * seconds)):
        band.scatter(*_hop(band.rng))
    return band.scene(flaws)


def slow_lora(seed, seconds=4.0, flaws=False):
    """One packet at SF12, 1.3 s long. A sweep takes 33 ms."""
    band = _Band(seed, seconds)
    signal = waveforms.lora(band.rng, band.rate_hz, 12, 28)
    start_s = band.rng.uniform(0.4, 0.9) * (seconds - len(signal) / band.rate_hz)
    band.send("lora-sf12", signal, 125e3, band.anywhere_hz(125e3), start_s)
    return band.scene(flaws)


def voice_carriers(seed, seconds=20.0, flaws=False):
    """One FM and one AM carrier that stay on through the pauses in their speech."""
    band = _Band(seed, seconds, NARROW_HZ)
    rng = band.rng
    fm_hz, am_hz = rng.permutation([rng.uniform(-90e3, -15e3), rng.uniform(15e3, 90e3)])
    band.send("voice-fm", waveforms.voice_fm(rng, seconds, band.rate_hz), 10e3, fm_hz)
    band.send("voice-am", waveforms.voice_am(rng, seconds, band.rate_hz), 6e3, am_hz)
    return band.scene(flaws)


def close_in_time(seed, seconds=3.0, flaws=False):
    """A burst of 20 kHz, and 15 ms after its end one of 400 kHz over the same frequency."""
    band = _Band(seed, seconds)
    rng, wide_hz = band.rng, band.anywhere_hz(400e3)
    start_s = rng.uniform(0.5, 0.8) * seconds
    for width_hz, offset_hz in (20e3, wide_hz + rng.uniform(-150e3, 150e3)), (400e3, wide_hz):
        duration_s = rng.uniform(0.02, 0.08)
        signal = waveforms.noise_like(rng, duration_s, band.rate_hz, width_hz)
        band.send("noise-like", signal, width_hz, offset_hz, start_s)
        start_s += duration_s + 0.015
    return band.scene(flaws)


def quiet(seed, seconds=4.0, flaws=False, rate_hz=WIDE_HZ):
    return _Band(seed, seconds, rate_hz).scene(flaws)


SCENES = {
    "broadcast-fm": broadcast_fm,
    "adjacent-256k": adjacent_channels,
    "adjacent-2048k": partial(adjacent_channels, rate_hz=WIDE_HZ),
    "mixed-bursts": mixed_bursts,
    "wide-30": partial(wide_and_steady, share=0.3),
    "wide-45": partial(wide_and_steady, share=0.45),
    "wide-75": partial(wide_and_steady, share=0.75),
    "hops": hops,
    "slow-lora": slow_lora,
    "voice-carriers": voice_carriers,
    "close-in-time": close_in_time,
    "quiet": quiet,
}

"""Complex samples of noise and signals, and an ideal automatic gain to pass them through."""

import numpy as np
from scipy import fft

from node_agent.sensing.sensor import Sensor
from sdr.source import Tuning
from tests.support.network import SMALL, settings_of, states

RATE_HZ, CENTRE_HZ, WIDTH_HZ, NOISE_POWER = 256_000, 433_920_000, 32_000, 1e-6


def noise(rng, count):
    return rng.standard_normal(2 * count).view(complex) * (NOISE_POWER / 2) ** 0.5


def band(rng, count, snr_db, offset_hz=40e3, width_hz=WIDTH_HZ):
    """A noise-like signal, with its SNR taken in its own width."""
    inside = np.abs(fft.fftfreq(count, 1 / RATE_HZ) - offset_hz) < width_hz / 2
    return fft.ifft(fft.fft(noise(rng, count)) * inside) * 10 ** (snr_db / 20)


def carrier(count, snr_db, offset_hz=40_300):
    """Its SNR is over the noise in a channel of `WIDTH_HZ`."""
    power = NOISE_POWER * WIDTH_HZ / RATE_HZ * 10 ** (snr_db / 10)
    return power**0.5 * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(count))


def held(samples):
    """Through a gain loop that holds the total power still, and settles in a millisecond."""
    rows = samples.reshape(-1, 256)
    power = np.mean(np.abs(rows) ** 2, axis=1, keepdims=True)
    # Noise alone leaves a real loop at rest.
    return (rows / np.where(power > 1.4 * NOISE_POWER, power / NOISE_POWER, 1) ** 0.5).ravel()


class Listener:
    """A node that is handed samples, and decides alone."""

    def __init__(self, *layers):
        self.settings = settings_of(
            SMALL, {"sensing.calibrate_s": 0.4, "search.enabled": False}, *layers
        )
        self.sensor = Sensor(self.settings, Tuning("test", RATE_HZ, CENTRE_HZ))
        self.profile, self.epoch = self.sensor.capture.profile, 0

    def hear(self, samples, channel=0):
        """Each epoch's state, or the node's status where it had no evidence."""
        shape = (-1, self.profile.windows, self.profile.window, 2)
        heard = []
        for iq in samples.astype(np.complex64).view(np.float32).reshape(shape):
            report = self.sensor.measure(self.epoch, iq)[channel]
            self.epoch += 1
            heard.append(report.status if report.llr is None else states(self, [[report.llr]])[0])
        return np.array(heard)

"""Synthetic spectra, with noise of power 1 in each bin, lowest frequency first."""

import numpy as np
from scipy import fft

from node_agent.noise.capture import Capture
from node_agent.sensing.energies import Input, Spectra
from sdr.source import Tuning
from tests.support.network import settings_of


def capture_of(channel="200k:100k", window=1024, windows=100, noise=None):
    """At 1.024 MS/s, so that a bin of the default window is 1 kHz wide."""
    sensing = {"sensing.window": window, "sensing.windows": windows}
    if noise:
        sensing["sensing.noise"] = noise
    settings = settings_of(sensing, {"channels": [channel] if channel else []})
    return Capture(settings, Tuning("test", 1_024_000))


def epoch_of(power, clipped=0):
    """What a reference takes, from [windows, bins]. The first `clipped` windows clip."""
    power = fft.ifftshift(power, axes=1).astype(np.float32)
    converter = Input(None, 0.0, np.arange(len(power)) < clipped)
    return Spectra(power, power.sum(axis=0, dtype=float), 1.0), converter


def mean_noise(rng, windows, size):
    """Independent bins, each a mean over so many windows."""
    return rng.standard_gamma(windows, size) / windows

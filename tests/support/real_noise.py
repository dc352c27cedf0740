"""Real receivers' noise, from the folders beside the recordings. A missing folder skips."""

import json
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

from bandwatch.confidence import binomial_interval
from bandwatch.detection import threshold
from node_agent.sensing.sensor import Sensor
from sdr.source import Tuning
from tests.support import needs
from tests.support.network import settings_of

SPLICED = ("brennstuhl", "waveman", "oregon")
FLOORS = ("19-hours", "8-hours-spur-comb")


def _beside_recordings(folder, name):
    path = needs.RECORDINGS.resolve().parent / folder / name
    if not path.exists():
        pytest.skip(f"needs {folder}/{name} beside the folder that BANDWATCH_RECORDINGS names")
    return path


@dataclass(frozen=True)
class Spliced:
    """Seconds of one dongle's noise, joined from many captures, with weak transmissions in it."""

    path: Path
    rate_hz: float
    emissions: list[dict]
    """Model-labelled: `start` and `stop` in samples, `offset_hz` and `peak_db`."""

    def iq(self):
        """[samples, 2], as the dongle gave them."""
        return np.fromfile(self.path, np.uint8).reshape(-1, 2)

    def quiet_epochs(self, window, windows):
        """[epochs, windows, window, 2]: the epochs that no labelled transmission touches."""
        iq, size = self.iq(), window * windows
        starts = np.arange(len(iq) // size) * size
        quiet = np.ones(len(starts), bool)
        for emission in self.emissions:
            quiet &= (starts + size <= emission["start"]) | (starts >= emission["stop"])
        return iq[: len(starts) * size].reshape(-1, windows, window, 2)[quiet]


def spliced(name):
    """One of `SPLICED`."""
    manifest = _beside_recordings("spliced", "manifest.json")
    (entry,) = (e for e in json.loads(manifest.read_text()) if e["path"].startswith(f"{name}_"))
    return Spliced(manifest.parent / entry["path"], entry["sample_rate"], entry["emissions"])


def floors(name):
    """One of `FLOORS`, as [ten-minute means, 1024]: linear power, lowest frequency first."""
    return np.loadtxt(_beside_recordings("floors", f"{name}.csv"), delimiter=",")


def moving_floor(rows, epochs_per_row):
    """One spectrum an epoch, moving in a straight line from each row to the next."""
    for here, there in pairwise(rows):
        for step in range(epochs_per_row):
            yield here + (there - here) * step / epochs_per_row


def shaped_noise(rng, spectrum, windows):
    """[windows, bins, 2] of Gaussian noise with this spectrum, lowest frequency first."""
    white = rng.standard_normal((windows, 2 * len(spectrum)), np.float32).view(np.complex64)
    white *= np.sqrt(fft.ifftshift(spectrum) / 2).astype(np.float32)
    samples = fft.ifft(white, norm="ortho", overwrite_x=True)
    return samples.view(np.float32).reshape(windows, -1, 2)


class _DrawnSpectra:
    """Stands in for the `Spectra` of Gaussian noise, drawing only the sums that a node asks for."""

    def __init__(self, rng, bins, spectrum, windows):
        self._rng, self._bins, self._spectrum, self.windows = rng, bins, spectrum, windows
        # Two bins' powers correlate as the squared transform of the squared taper.
        squared = bins.taper**2
        correlation = np.abs(fft.fft(squared) / squared.sum()) ** 2
        colour = np.sqrt(np.abs(fft.rfft(correlation)))
        errors = fft.irfft(colour * fft.rfft(rng.standard_normal(bins.size)))
        self.mean = spectrum * (1 + errors / windows**0.5)
        self.extremes = None

    def weigh(self, weights):
        weights = weights.dense()
        shapes = self._bins.effective_count(weights * self._spectrum)[:, None]
        sums = self._rng.standard_gamma(shapes, (len(weights), self.windows))
        return sums * (weights @ self.mean / sums.mean(axis=1))[:, None]

    def mean_of(self, _):
        return self.mean

    def totals(self, windows):
        return windows * self.mean.mean()

    def copy(self):
        return self


def sense(settings, rate_hz, epochs):
    """A new node's profile, and its LLRs after calibration as [epochs, channels]; NaN for none."""
    return _llrs(Sensor(settings_of(settings), Tuning("test", rate_hz)), epochs)


def sense_drawn(settings, rate_hz, spectra, rng, centre_hz=None):
    """As `sense` on `shaped_noise`, but with no IQ: quick enough for hours of long epochs."""
    sensor = Sensor(settings_of(settings), Tuning("test", rate_hz, centre_hz))
    capture = sensor.capture
    # The node still checks its input for faults, and finds none in this.
    iq = shaped_noise(rng, np.full(2, 1e-3), capture.profile.windows)

    def epochs():
        for spectrum in spectra:
            drawn = _DrawnSpectra(rng, capture.bins, spectrum, capture.profile.windows)
            capture.analyse = lambda _, drawn=drawn: drawn
            yield iq

    return _llrs(sensor, epochs())


def _llrs(sensor, epochs):
    llrs = []
    for epoch, iq in enumerate(epochs):
        calibrated = sensor.calibrator is None
        reports = sensor.measure(epoch, iq)
        if calibrated:
            llrs.append([report.llr for report in reports])
    return sensor.capture.profile, np.array(llrs, float)


def alarms(profile, llrs, pfa=0.01):
    """How many of [nodes, decisions] pass the threshold, and how many all nodes measured."""
    sums = np.sum(llrs, axis=0)
    level = threshold(pfa, len(llrs), profile.m, profile.windows, profile.fading)
    return int(np.sum(sums > level)), int(np.isfinite(sums).sum())


def show(label, hits, trials):
    """Print a rate for `pytest -s`, and return its 95% interval."""
    low, high = binomial_interval(hits, trials)
    print(f"\n{label}: {hits} of {trials}, {hits / trials:.2%} ({low:.2%} to {high:.2%})", end="")
    return low, high

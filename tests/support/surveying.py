"""Radios that a survey can sweep as fast as it computes, with the times of a real sweep."""

import numpy as np

from bandwatch_tools.survey import survey
from sdr.simulated import SimulatedSource
from sdr.source import Block, Tuning
from tests.support.network import settings_of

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
        return np.take(iq, np.arange(played - count, played), axis=0, mode="wrap")

    return InstantRadio(read, rate_hz)


def sending(frequency_hz, width_hz, snr_db=20, **more):
    return {"frequency_hz": frequency_hz, "width_hz": width_hz, "snr_db": snr_db, **more}


def surveyed(band, transmitters, *layers, **options):
    """A survey of a scene, through a dongle with every flaw but the neighbour."""
    flaws = "quantization,clipping,dc,rolloff,spurs,impulses,gain_drift,tilt_drift"
    scene = {"sim.impairments": flaws, "sim.on_s": 0, "sim.transmitters": transmitters}
    settings = settings_of(scene, {"node.id": "surveyor"}, *layers)
    return survey(band, settings, radio=simulated(settings), **options)

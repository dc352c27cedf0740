"""A simulated network run at full speed, through the product's own sensors and rule."""

import numpy as np

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.settings import load_settings
from node_agent.sensing.sensor import Sensor
from sdr.simulated import SimulatedSource

# 8 ms epochs: M = 32 and L = 8.
SMALL = {
    "radio.rate_hz": "256k",
    "sensing.window": 256,
    "sensing.windows": 8,
    "sensing.calibrate_s": 1,
    "channels": ["40k:32k"],
}
# Every node at the stated SNR.
STEADY = {"sim.fading": "none", "sim.shadowing_db": 0, "sim.far_m": 1000, "sim.off_s": 0}


def settings_of(*layers):
    """The search is off unless a layer turns it on, as most tests are of the paper's test."""
    layers = ({"search.enabled": False}, *layers)
    return load_settings(None, {key: value for layer in layers for key, value in layer.items()})


class SimulatedNode:
    def __init__(self, *layers, calibrated=True):
        self.settings = settings_of({"radio.source": "sim"}, *layers)
        self.source = SimulatedSource(self.settings)
        self.sensor = Sensor(self.settings, self.source.tuning)
        self.profile = self.sensor.capture.profile
        self.epoch = 0
        while calibrated and self.sensor.calibrator:
            self.step(silent=True)

    def read(self, silent=False):
        size = self.profile.window * self.profile.windows
        iq = self.source.read(self.epoch * size, size, silent=silent)
        self.epoch += 1
        return iq.reshape(self.profile.windows, self.profile.window, 2)

    def step(self, silent=False, change=lambda iq: iq):
        return self.sensor.measure(self.epoch, change(self.read(silent)))

    def llrs(self, epochs, **options):
        """The first channel's evidence; NaN where the node was left out."""
        return np.array([self.step(**options)[0].llr for _ in range(epochs)], float)


def states(node, llrs):
    """Decide on llrs of shape [nodes, epochs]."""
    rule = Rule.of(node.settings)
    return np.array(
        [rule.decide("c", 0, node.profile, row[~np.isnan(row)]).state for row in np.transpose(llrs)]
    )


def occupied(node, llrs):
    """The share of epochs decided occupied, and its 95% interval."""
    hits = states(node, llrs) == "occupied"
    return hits.mean(), *binomial_interval(int(hits.sum()), len(hits))

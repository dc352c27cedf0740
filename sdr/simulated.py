"""A radio that hears a simulated scene, in real time."""

import math
import threading
import time
from collections.abc import Iterator

import numpy as np

from bandwatch.clock import Clock
from bandwatch.settings import Settings
from bandwatch.simulation.receiver import Receiver
from bandwatch.simulation.scene import Scene
from sdr.source import Block, Iq, Tuning, to_cu8

_BLOCK_S = 0.1
# Further from the clock than this, the radio skips ahead or back, as a real one loses samples.
_MAX_LAG_S = 2.0
# It makes up for a smaller move of the clock, or a slew, by running faster or slower.
_MIN_STEP_S = 0.5


class SimulatedSource:
    """A simulated radio.

    Sample n is at Unix time n / rate, so separate processes hear the same source.
    """

    def __init__(self, settings: Settings) -> None:
        self.scene = Scene.of(settings)
        self._receiver = Receiver(self.scene, settings.node.id)
        radio, sim = settings.radio, settings.sim
        # Everything that shapes the noise is part of the radio's identity.
        name = f"sim seed={sim.seed} noise={sim.noise_dbfs:g} {','.join(sorted(sim.impairments))}"
        self.tuning = Tuning(name.strip(), radio.rate_hz, radio.centre_hz)
        # A whole number of blocks to the epoch, so that none holds back the end of one.
        parts = math.ceil(self.scene.channel.profile.epoch_s / _BLOCK_S)
        self._block_samples = math.ceil(self.scene.epoch_samples / parts)

    def read(self, first: int, count: int, *, silent: bool = False) -> Iq:
        """Samples by absolute index, through the converter."""
        samples = self._receiver.samples(first, count, silent=silent)
        flaws = self.scene.sim.impairments
        if {"quantization", "clipping"} <= flaws:
            return to_cu8(samples)
        iq = samples.view(np.float32).reshape(-1, 2)
        if "quantization" in flaws:
            return (np.floor(iq * 127.5) + 0.5) / 127.5
        return np.clip(iq, -1, 1) if "clipping" in flaws else iq

    def silent_blocks(self, seconds: float) -> Iterator[Block]:
        """The seconds just past with the source off, at once: a silence to calibrate on."""
        size, rate_hz = self.scene.epoch_samples, self.tuning.rate_hz
        first = int((time.time() - seconds) * rate_hz) // size * size
        while True:
            yield Block(self.read(first, self._block_samples, silent=True), first / rate_hz)
            first += self._block_samples

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        size, rate_hz = self.scene.epoch_samples, self.tuning.rate_hz
        clock, first, stepped_s = Clock(), 0, 0.0
        now = clock.now()
        while True:
            last, now = now, clock.now()
            now_s, step_s = now.wall_s, now.moved_s - last.moved_s
            if after_gap := abs(step_s) > _MIN_STEP_S:
                first, stepped_s = first + round(step_s * rate_hz), stepped_s + step_s
            if abs(now_s - first / rate_hz) > _MAX_LAG_S:
                first, after_gap = int(now_s * rate_hz), True
            count = min(self._block_samples, size - first % size)
            if stop.wait(max((first + count) / rate_hz - now_s, 0)):
                return
            yield Block(self.read(first, count), first / rate_hz, after_gap, stepped_s)
            first += count

"""A radio that hears a simulated scene, in real time."""

import math
import threading
import time
from collections.abc import Iterator

import numpy as np

from bandwatch.clock import Clock
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.simulation.places import Site, position_of
from bandwatch.simulation.receiver import Receiver
from bandwatch.simulation.scene import Scene
from bandwatch.units import format_hz
from sdr.source import Block, Iq, Tuning, to_cu8

_BLOCK_S = 0.1
# Whoever retunes does so between blocks, so short ones let it keep to its schedule.
_RETUNED_BLOCK_S = 0.02
_HIGHEST_HZ = 1e12
# Further from the clock than this, the radio skips ahead or back, as a real one loses samples.
_MAX_LAG_S = 2.0
# It makes up for a smaller move of the clock, or a slew, by running faster or slower.
_MIN_STEP_S = 0.5


class SimulatedSource:
    """A simulated radio, which is `Tunable`.

    Sample n is at Unix time n / rate, so separate processes hear the same source.
    """

    paced = True

    def __init__(self, settings: Settings) -> None:
        self.scene = Scene.of(settings)
        self._receiver = Receiver(self.scene, settings.node.id, position_of(settings.gps))
        radio, sim = settings.radio, settings.sim
        # Everything that shapes the noise is part of the radio's identity.
        name = f"sim seed={sim.seed} noise={sim.noise_dbfs:g} {','.join(sorted(sim.impairments))}"
        if sim.tuning_gain_db or sim.tuning_floor_db:
            name = f"{name.strip()} tuning={sim.tuning_gain_db:g},{sim.tuning_floor_db:g}"
        self.tuning = Tuning(name.strip(), radio.rate_hz, radio.centre_hz)
        self.settle_s = sim.retune_s
        self._centre_hz: float | None = None
        self._retuned_s: float | None = None
        # A whole number of blocks to the epoch, so that none holds back the end of one.
        parts = math.ceil(self.scene.channel.profile.epoch_s / _BLOCK_S)
        self._block_samples = math.ceil(self.scene.epoch_samples / parts)

    def retune(self, centre_hz: float) -> None:
        self._centre_hz, self._retuned_s = centre_hz, time.time()

    def check_reach(self, low_hz: float, high_hz: float) -> None:
        if low_hz < 0 or high_hz > _HIGHEST_HZ:
            raise InputError(
                f"the simulated radio cannot tune from {format_hz(low_hz)}Hz to "
                f"{format_hz(high_hz)}Hz",
                f"it reaches from 0 to {format_hz(_HIGHEST_HZ)}Hz",
                code="out_of_range",
            )

    def read(
        self, first: int, count: int, *, silent: bool = False, centre_hz: float | None = None
    ) -> Iq:
        """Samples by absolute index, through the converter, by default as it is tuned now."""
        centre_hz = self._centre_hz if centre_hz is None else centre_hz
        samples = self._receiver.samples(first, count, silent=silent, centre_hz=centre_hz)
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
            iq = self.read(first, self._block_samples, silent=True)
            yield Block(iq, first / rate_hz, centre_hz=self._centre_hz)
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
            if self._retuned_s is not None:
                settled_s = min(self._retuned_s, now_s) + self.settle_s
                first, after_gap = max(first, math.ceil(settled_s * rate_hz)), True
                self._retuned_s = None
            count = min(self._block_samples, size - first % size)
            if self._centre_hz is not None:
                count = min(count, math.ceil(_RETUNED_BLOCK_S * rate_hz))
            if stop.wait(max((first + count) / rate_hz - now_s, 0)):
                return
            iq = self.read(first, count)
            yield Block(iq, first / rate_hz, after_gap, stepped_s, self._centre_hz)
            first += count


def with_simulated_position(settings: Settings) -> Settings:
    """The settings, with the position that a scene gives this node if `[gps]` gives none.

    A node of the emulator cannot know that its radio is simulated, so the scene must list it.
    """
    sim, name = settings.sim, settings.node.id
    simulated = settings.radio.source.lower() == "sim" or any(n.id == name for n in sim.nodes)
    if not simulated or settings.gps.port or position_of(settings.gps):
        return settings
    position = Site(sim, name).position
    return settings.changed("gps", **position._asdict()) if position else settings

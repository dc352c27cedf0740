"""One node's view of a scene: y = h·s + v, through its own channel and its own receiver."""

import functools
from typing import NamedTuple

import numpy as np

from bandwatch.errors import InputError
from bandwatch.fixes import Position
from bandwatch.simulation.antenna import Antenna
from bandwatch.simulation.emitter import Emitter
from bandwatch.simulation.frontend import Frontend
from bandwatch.simulation.places import Site
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.streams import FRAME, Samples, complex_normal, cut, stream
from bandwatch.units import from_db

_TUNINGS_KEPT = 32


class _Tuned(NamedTuple):
    """What is within reach of one tuning, and the receiver's gains there, as amplitudes."""

    source: Emitter | None
    neighbour: Emitter | None
    antenna: Antenna
    signal_gain: float
    """Before the receiver adds its noise, so a higher floor is a lower gain here."""
    gain: float


class Receiver:
    """Makes the samples that one simulated node hears.

    Samples by absolute index: sample 0 is at time 0, and the converter's rails are at ±1.
    """

    def __init__(self, scene: Scene, node: str, position: Position | None = None) -> None:
        self._scene, self._node = scene, node
        sim, rate_hz = scene.sim, scene.rate_hz
        self._width = scene.channel.profile.width_hz / rate_hz
        self._neighbour_amplitude = (from_db(sim.neighbour_db) * self._width) ** 0.5
        if sim.far_m < sim.near_m:
            raise InputError("sim.far_m is less than sim.near_m", "swap them")
        self.site = Site(sim, node, position)
        self.snr = from_db(sim.snr_db) * self.site.source_gain
        """This node's mean SNR in the channel, as a ratio."""
        self._amplitude = (self.snr * self._width) ** 0.5
        self._heard = [(each, self.site.snr(each)) for each in scene.transmitters]
        self._frontend = Frontend(sim, node, rate_hz)
        self._tuned = functools.lru_cache(_TUNINGS_KEPT)(self._tune)
        self._frame = functools.lru_cache(1)(self._make_frame)

    def samples(
        self, first: int, count: int, *, silent: bool = False, centre_hz: float | None = None
    ) -> Samples:
        """`count` samples from index `first`. With `silent` the transmitters stay off."""
        tuned_hz = self._scene.centre_hz if centre_hz is None else centre_hz
        return cut(lambda index: self._frame(index, silent, tuned_hz), first, count)

    def _tune(self, centre_hz: float) -> _Tuned:
        scene, sim = self._scene, self._scene.sim

        def emitter(name: str, offset_hz: float | None, correlation: float) -> Emitter | None:
            if offset_hz is None:
                return None
            offset = (offset_hz + (scene.centre_hz - centre_hz)) / scene.rate_hz
            heard = abs(offset) - self._width / 2 < 0.5
            return Emitter(sim.seed, name, offset, self._width, correlation) if heard else None

        neighbour_hz = scene.neighbour_offset_hz if "neighbour" in sim.impairments else None
        draws = stream(sim.seed, self._node, "tuning", round(centre_hz)).uniform(-1, 1, 2).tolist()
        gain_db, floor_db = draws[0] * sim.tuning_gain_db, draws[1] * sim.tuning_floor_db
        return _Tuned(
            emitter("source", scene.channel.offset_hz, sim.correlation),
            emitter("neighbour", neighbour_hz, 0.0),
            Antenna(self._heard, sim.seed, scene.rate_hz, centre_hz),
            signal_gain=from_db(-floor_db / 2),
            gain=from_db((sim.noise_dbfs + gain_db + floor_db) / 2),
        )

    def _make_frame(self, index: int, silent: bool, centre_hz: float) -> Samples:
        tuned = self._tuned(centre_hz)
        parts = (
            None if silent else self._faded_source(tuned.source, index),
            self._keyed_neighbour(tuned.neighbour, index),
            None if silent else tuned.antenna.frame(index),
        )
        heard = [part for part in parts if part is not None]
        antenna = sum(heard[1:], heard[0]) if heard else None
        if antenna is not None and tuned.signal_gain != 1:
            antenna *= tuned.signal_gain
        samples = self._frontend.frame(index, antenna)
        samples.view(np.float32)[:] *= tuned.gain
        return samples

    def _faded_source(self, source: Emitter | None, index: int) -> Samples | None:
        window, windows = self._scene.channel.profile.window, self._scene.channel.profile.windows
        size, first = self._scene.epoch_samples, index * FRAME
        epochs = range(first // size, (first + FRAME - 1) // size + 1)
        if source is None or not any(self._scene.source_on(epoch) for epoch in epochs):
            return None
        gains = np.concatenate([self._fading(epoch, windows) for epoch in epochs])
        gains = gains[first % size // window :][: FRAME // window + 2] * self._amplitude
        return source.frame(index) * gains.repeat(window)[first % window :][:FRAME]

    def _fading(self, epoch: int, windows: int) -> Samples:
        """h for each window. Slow fading is drawn once an epoch, as the paper does once a run."""
        sim = self._scene.sim
        if not (on := self._scene.source_on(epoch)) or sim.fading == "none":
            return np.full(windows, on, np.complex64)
        rng = stream(sim.seed, self._node, "fading", epoch)
        return np.broadcast_to(complex_normal(rng, windows if sim.fading == "fast" else 1), windows)

    def _keyed_neighbour(self, neighbour: Emitter | None, index: int) -> Samples | None:
        """On for half of each period, keyed hard and with no regard for windows or epochs."""
        if neighbour is None:
            return None
        period = self._scene.neighbour_period
        first = index * FRAME % period
        if first + FRAME <= period // 2:
            return None
        samples = neighbour.frame(index) * self._neighbour_amplitude
        for off in range(-first, FRAME, period):
            samples[max(off, 0) : max(off + period // 2, 0)] = 0
        return samples

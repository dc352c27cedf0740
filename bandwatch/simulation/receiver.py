"""One node's view of a scene: y = h·s + v, through its own channel and its own receiver."""

import functools

import numpy as np

from bandwatch.errors import InputError
from bandwatch.simulation.emitter import Emitter
from bandwatch.simulation.frontend import Frontend
from bandwatch.simulation.propagation import Geometry
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.streams import FRAME, Samples, complex_normal, cut, stream
from bandwatch.units import from_db


class Receiver:
    """Makes the samples that one simulated node hears.

    Samples by absolute index: sample 0 is at time 0, and the converter's rails are at ±1.
    """

    def __init__(self, scene: Scene, node: str) -> None:
        self._scene, self._node = scene, node
        sim, rate_hz = scene.sim, scene.rate_hz
        width = scene.channel.profile.width_hz / rate_hz
        offset = scene.channel.offset_hz / rate_hz
        self._source = Emitter(sim.seed, "source", offset, width, sim.correlation)
        self._neighbour = None
        if "neighbour" in sim.impairments and scene.neighbour_offset_hz is not None:
            offset = scene.neighbour_offset_hz / rate_hz
            self._neighbour = Emitter(sim.seed, "neighbour", offset, width)
        self._neighbour_amplitude = (from_db(sim.neighbour_db) * width) ** 0.5
        if sim.far_m < sim.near_m:
            raise InputError("sim.far_m is less than sim.near_m", "swap them")
        geometry = Geometry(sim.near_m, sim.far_m, shadowing_db=sim.shadowing_db)
        rng = stream(sim.seed, node, "place")
        gain = float(geometry.draw_gains(rng, geometry.draw_distances_m(rng, 1))[0])
        self.snr = from_db(sim.snr_db) * gain
        """This node's mean SNR in the channel, as a ratio."""
        self._amplitude = (self.snr * width) ** 0.5
        self._frontend = Frontend(sim, node, rate_hz)
        self._frame = functools.lru_cache(1)(self._make_frame)

    def samples(self, first: int, count: int, *, silent: bool = False) -> Samples:
        """`count` samples from index `first`. With `silent` the source stays off."""
        return cut(lambda index: self._frame(index, silent), first, count)

    def _make_frame(self, index: int, silent: bool) -> Samples:
        source = None if silent else self._faded_source(index)
        heard = [part for part in (source, self._keyed_neighbour(index)) if part is not None]
        samples = self._frontend.frame(index, sum(heard[1:], heard[0]) if heard else None)
        samples.view(np.float32)[:] *= from_db(self._scene.sim.noise_dbfs / 2)
        return samples

    def _faded_source(self, index: int) -> Samples | None:
        window, windows = self._scene.channel.profile.window, self._scene.channel.profile.windows
        size, first = self._scene.epoch_samples, index * FRAME
        epochs = range(first // size, (first + FRAME - 1) // size + 1)
        if not any(self._scene.source_on(epoch) for epoch in epochs):
            return None
        gains = np.concatenate([self._fading(epoch, windows) for epoch in epochs])
        gains = gains[first % size // window :][: FRAME // window + 2] * self._amplitude
        return self._source.frame(index) * gains.repeat(window)[first % window :][:FRAME]

    def _fading(self, epoch: int, windows: int) -> Samples:
        """h for each window. Slow fading is drawn once an epoch, as the paper does once a run."""
        sim = self._scene.sim
        if not (on := self._scene.source_on(epoch)) or sim.fading == "none":
            return np.full(windows, on, np.complex64)
        rng = stream(sim.seed, self._node, "fading", epoch)
        return np.broadcast_to(complex_normal(rng, windows if sim.fading == "fast" else 1), windows)

    def _keyed_neighbour(self, index: int) -> Samples | None:
        """On for half of each period, keyed hard and with no regard for windows or epochs."""
        if self._neighbour is None:
            return None
        period = max(round(self._scene.sim.neighbour_period_s * self._scene.rate_hz), 2)
        first = index * FRAME % period
        if first + FRAME <= period // 2:
            return None
        samples = self._neighbour.frame(index) * self._neighbour_amplitude
        for off in range(-first, FRAME, period):
            samples[max(off, 0) : max(off + period // 2, 0)] = 0
        return samples

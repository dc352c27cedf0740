"""What an emulated radio hears. Sample n is at Unix time n / rate."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bandwatch.fixes import Position
from bandwatch.simulation.receiver import Receiver
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.streams import Samples, stream
from sdr.emulator.faults import Schedule
from sdr.recordings import Recording
from sdr.source import Tuning, to_complex


class Feed(Protocol):
    """The samples that one emulated radio sends."""

    tuning: Tuning
    position: Position | None
    live: bool
    """A scene follows the wall clock and the tuning. A recording does neither."""

    def samples(self, first: int, count: int, centre_hz: float | None) -> Samples:
        """From one up to `count` samples, with the converter's rails at ±1."""
        ...

    def retune_delay_s(self) -> float:
        """How late the next retune takes effect."""
        ...


def is_silent(scene: Scene, schedule: Schedule, epoch: int) -> bool:
    """Silence takes whole epochs, so that no epoch is half on."""
    return schedule.is_silent(scene.channel.profile.start_s(epoch))


class SceneFeed:
    """Feeds an emulated radio from a simulated scene."""

    live = True

    def __init__(self, scene: Scene, node: str, schedule: Schedule) -> None:
        self._scene, self._schedule = scene, schedule
        self._receiver = Receiver(scene, node)
        self.tuning = Tuning(node, scene.rate_hz, scene.centre_hz)
        self.position = self._receiver.site.position
        self._delays = stream(scene.sim.seed, node, "retunes")

    def retune_delay_s(self) -> float:
        sim = self._scene.sim
        return sim.retune_s - self._delays.random() * min(sim.retune_jitter_s, sim.retune_s)

    def samples(self, first: int, count: int, centre_hz: float | None) -> Samples:
        epoch, into = divmod(first, self._scene.epoch_samples)
        count = min(count, self._scene.epoch_samples - into)
        silent = is_silent(self._scene, self._schedule, epoch)
        return self._receiver.samples(first, count, silent=silent, centre_hz=centre_hz)


class _RecordingFeed:
    """Feeds an emulated radio from a recording, which repeats."""

    live = False
    position: Position | None = None

    def __init__(self, recording: Recording, shared: dict[str, float]) -> None:
        self._recording, self._shared = recording, shared
        self.tuning = recording.tuning

    def retune_delay_s(self) -> float:
        return 0.0

    def samples(self, first: int, count: int, centre_hz: float | None) -> Samples:
        rate_hz = self.tuning.rate_hz
        start = round(self._shared.setdefault("start_s", first / rate_hz) * rate_hz)
        iq = self._recording.read((first - start) % self._recording.samples, count)
        return np.nan_to_num(to_complex(iq), copy=False)


def recording_feeds(recordings: Sequence[Recording]) -> list[Feed]:
    """They start together, when the first is asked for, and each repeats at its end."""
    shared: dict[str, float] = {}
    return [_RecordingFeed(recording, shared) for recording in recordings]

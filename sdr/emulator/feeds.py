"""What an emulated radio hears. Sample n is at Unix time n / rate."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bandwatch.simulation.receiver import Receiver
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.streams import Samples
from sdr.emulator.faults import Schedule
from sdr.recordings import Recording
from sdr.source import Tuning, to_complex


class Feed(Protocol):
    """The samples that one emulated radio sends."""

    tuning: Tuning

    def samples(self, first: int, count: int) -> Samples:
        """From one up to `count` samples, with the converter's rails at ±1."""
        ...


def source_on(scene: Scene, schedule: Schedule, epoch: int) -> bool:
    """The truth. Silence takes whole epochs, so that no epoch is half on."""
    return scene.source_on(epoch) and not schedule.is_silent(scene.channel.profile.start_s(epoch))


class SceneFeed:
    """Feeds an emulated radio from a simulated scene."""

    def __init__(self, scene: Scene, centre_hz: float, node: str, schedule: Schedule) -> None:
        self._scene, self._schedule = scene, schedule
        self._receiver = Receiver(scene, node)
        self.tuning = Tuning(node, scene.rate_hz, centre_hz)

    def samples(self, first: int, count: int) -> Samples:
        epoch, into = divmod(first, self._scene.epoch_samples)
        count = min(count, self._scene.epoch_samples - into)
        silent = not source_on(self._scene, self._schedule, epoch)
        return self._receiver.samples(first, count, silent=silent)


class _RecordingFeed:
    """Feeds an emulated radio from a recording, which repeats."""

    def __init__(self, recording: Recording, shared: dict[str, float]) -> None:
        self._recording, self._shared = recording, shared
        self.tuning = recording.tuning

    def samples(self, first: int, count: int) -> Samples:
        rate_hz = self.tuning.rate_hz
        start = round(self._shared.setdefault("start_s", first / rate_hz) * rate_hz)
        iq = self._recording.read((first - start) % self._recording.samples, count)
        return np.nan_to_num(to_complex(iq), copy=False)


def recording_feeds(recordings: Sequence[Recording]) -> list[Feed]:
    """They start together, when the first is asked for, and each repeats at its end."""
    shared: dict[str, float] = {}
    return [_RecordingFeed(recording, shared) for recording in recordings]

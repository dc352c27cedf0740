"""Picks the samples around each emission that a node finds by itself, free of I/O."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from bandwatch.emissions.joining import Emission, Joiner
from bandwatch.emissions.sightings import View
from bandwatch.history.events.rule import EMISSION_SHARE
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from sdr.source import Iq

MARGIN_S = 0.05
"""The noise that is kept before and after an emission."""
MAX_CLIP_S, MAX_CLIP_BYTES = 2.0, 32_000_000
"""A longer emission is saved from its start for this long, or for two epochs."""


@dataclass(frozen=True)
class Clip:
    """The samples around one emission."""

    iq: Iq
    start_s: float
    first: int
    end: int
    """The emission's own first sample, and the one after its last."""
    emission: Emission


class ClipCutter:
    """Follows the views of one capture, and remembers its last epochs."""

    def __init__(self, settings: Settings, profile: Profile) -> None:
        self._joiner = Joiner(settings.changed("fusion", min_nodes=1, distrust=0), EMISSION_SHARE)
        self._profile = profile
        self._recent: deque[Iq] = deque()
        self._next_epoch = -1
        self._waiting: dict[int, Emission] = {}
        self._saved: set[int] = set()

    def add(self, epoch: int, iq: Iq, view: View | None) -> list[Clip]:
        """The clips that this epoch completes. Standing lines and busy regions give none."""
        profile = self._profile
        # Samples were lost, so what is waiting can get no more.
        clips = self.flush() if epoch != self._next_epoch else []
        self._recent.append(iq.reshape(-1, 2).copy())
        self._next_epoch = epoch + 1
        # The joiner's time is the time observed, which for a hopping node is not UTC.
        news = self._joiner.add(
            epoch * profile.epoch_s, profile.epoch_s, {"": view} if view else {}
        )
        for each in news:
            if each.part_of and each.key in self._saved:
                self._saved.add(each.part_of)
            if each.standing or each.duty is not None or each.part_of or each.key in self._saved:
                self._waiting.pop(each.key, None)
            else:
                self._waiting[each.key] = each
        most = max(int(min(MAX_CLIP_S / profile.epoch_s, MAX_CLIP_BYTES / iq.nbytes)), 1) + 1
        kept_from_s = (self._next_epoch - most + 1) * profile.epoch_s
        for each in list(self._waiting.values()):
            complete = each.ended and self._sample(each.start_s + each.duration_s + MARGIN_S) < 0
            if complete or each.start_s - MARGIN_S < kept_from_s or profile.visits:
                clips += self._cut(each)
        self._saved -= {each.key for each in news if each.ended}
        while len(self._recent) > (0 if profile.visits else most - 1):
            self._recent.popleft()
        return clips

    def flush(self) -> list[Clip]:
        """The clips of the emissions that are still waiting, as far as their samples go."""
        clips = [clip for each in list(self._waiting.values()) for clip in self._cut(each)]
        self._recent.clear()
        return clips

    def _sample(self, time_s: float) -> int:
        """Counted from the end of the last epoch, so the samples at hand are negative."""
        profile = self._profile
        return math.floor((time_s - self._next_epoch * profile.epoch_s) * profile.rate_hz)

    def _cut(self, emission: Emission) -> list[Clip]:
        del self._waiting[emission.key]
        if not emission.ended:
            self._saved.add(emission.key)
        size, end_s = len(self._recent[0]), emission.start_s + emission.duration_s
        held = size * len(self._recent)
        times_s = emission.start_s - MARGIN_S, emission.start_s, end_s, end_s + MARGIN_S
        start, first, end, stop = (min(max(held + self._sample(t), 0), held) for t in times_s)
        if first == end:
            return []
        parts = [
            iq[max(start - n * size, 0) : max(stop - n * size, 0)]
            for n, iq in enumerate(self._recent)
        ]
        profile = self._profile
        start_s = profile.end_s(self._next_epoch - 1) - (held - start) / profile.rate_hz
        return [Clip(np.concatenate(parts), start_s, first - start, end - start, emission)]

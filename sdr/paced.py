"""A recording played as a radio: in real time, with Unix time stamps, until its end."""

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bandwatch.clock import uptime_s
from bandwatch.settings.radio import Radio
from sdr.recordings import Recording, open_recording
from sdr.source import Block
from sdr.wall_time import WallOffset, unix_offset_s

_BLOCK_S = 0.1


def open_as_set(path: Path, radio: Radio, **fallbacks: Any) -> Recording:
    """Only a setting that the user gave overrides the fallbacks, and the recording's own."""
    given = {"rate_hz", "centre_hz", "format"} & radio.model_fields_set
    return open_recording(path, **{**fallbacks, **{key: getattr(radio, key) for key in given}})


class PacedRecording:
    """Plays a recording from now on. A slow consumer falls behind, but misses no sample."""

    paced = True

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.tuning = recording.tuning

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        rate_hz = self.tuning.rate_hz
        size = max(round(_BLOCK_S * rate_hz), 1)
        began_s = uptime_s()
        wall = WallOffset(unix_offset_s(), began_s)
        for block in self._recording.blocks(stop):
            for first in range(0, len(block.iq), size):
                iq = block.iq[first : first + size]
                start_s, duration_s = began_s + block.start_s + first / rate_hz, len(iq) / rate_hz
                if stop.wait(start_s + duration_s - uptime_s()):
                    return
                stepped = wall.follow(unix_offset_s(), uptime_s(), duration_s)
                after_gap = stepped or (block.after_gap and not first)
                yield Block(iq, start_s + wall.offset_s, after_gap, wall.moved_s)

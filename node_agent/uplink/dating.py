"""Says which state of the node's clock dated each report, so that a host can correct it later."""

import contextlib
import json
import secrets
from collections import deque
from pathlib import Path

from bandwatch.clock import Now
from bandwatch.errors import InputError
from bandwatch.files import read_text, write_atomically
from bandwatch.messages import ClockState
from node_agent.uplink.parcels import Parcel

# Samples wait in queues for a moment, so a report may be dated by the clock before a step.
_QUEUED_S = 15.0
_MAX_RUNS = 64
# A smaller move is not worth a write to the card.
_SAVED_MOVE_S = 1.0


class Dating:
    """Stamps this run's reports, and remembers on disk how far each run's clock was moved."""

    def __init__(self, path: Path) -> None:
        self.run = secrets.token_hex(6)
        self._path = path
        self._moved_s: dict[str, float] = {}
        self._saved_s = 0.0
        self._former: deque[tuple[float, float]] = deque(maxlen=8)
        with contextlib.suppress(InputError, ValueError, TypeError, KeyError, AttributeError):
            saved = json.loads(read_text(path, limit_bytes=65_536))["moved_s"]
            self._moved_s = {run: float(s) for run, s in saved.items() if abs(s) < 1e10}
        self._moved_s[self.run] = 0.0

    def note(self, now: Now) -> None:
        """Call this often, and before every `stamp`."""
        before_s = self._moved_s[self.run]
        if abs(now.moved_s - before_s) > _SAVED_MOVE_S:
            self._former.append((before_s, now.steady_s))
        self._moved_s[self.run] = now.moved_s
        if abs(now.moved_s - self._saved_s) > _SAVED_MOVE_S:
            self._saved_s = now.moved_s
            recent = dict(list(self._moved_s.items())[-_MAX_RUNS:])
            with contextlib.suppress(OSError):
                write_atomically(self._path, json.dumps({"v": 1, "moved_s": recent}).encode())

    def stamp(self, parcel: Parcel, now: Now) -> Parcel:
        """For a parcel whose epoch has just ended."""
        end_s = parcel.sensing.end_s(parcel.epoch)
        recent = [
            moved_s for moved_s, until_s in self._former if now.steady_s - until_s < _QUEUED_S
        ]
        moved_s = min([now.moved_s, *recent], key=lambda s: abs(now.steady_s + s - end_s))
        return parcel.model_copy(update={"clock": ClockState(run=self.run, moved_s=moved_s)})

    def later_s(self, parcel: Parcel) -> float:
        """How far the clock that dated this parcel was moved afterwards."""
        clock = parcel.clock
        return round(self._moved_s.get(clock.run, clock.moved_s) - clock.moved_s, 3) if clock else 0

    def updated(self, parcel: Parcel) -> Parcel:
        """For a parcel that is sent again."""
        if parcel.clock is None or not (later_s := self.later_s(parcel)):
            return parcel
        clock = parcel.clock.model_copy(update={"later_s": later_s})
        return parcel.model_copy(update={"clock": clock})

"""Runs each profile's Monte Carlo on a thread of its own, so that deciding never waits for it."""

import contextlib
import queue
import threading
from collections import deque

from bandwatch.detection import Fading, threshold
from bandwatch.messages import Profile
from fusion_host.intake.rejection import RejectedError

MAX_NEW_PER_HOUR = 64
_MAX_KNOWN = 1024

_Key = tuple[int, int, Fading]


class Thresholds:
    """Computes thresholds in the background, and says which are ready."""

    def __init__(self, pfa: float) -> None:
        self._pfa = pfa
        self._done: dict[_Key, threading.Event] = {}
        self._admitted_s: deque[float] = deque(maxlen=MAX_NEW_PER_HOUR)
        self._jobs: queue.SimpleQueue[tuple[_Key, threading.Event] | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="thresholds", daemon=True).start()

    def admit(self, profile: Profile, now_s: float) -> None:
        """Refuse a profile if strangers have asked for too many simulations."""
        if _key(profile) in self._done:
            return
        if len(self._admitted_s) == MAX_NEW_PER_HOUR and abs(now_s - self._admitted_s[0]) < 3600:
            raise RejectedError(
                "too_many_profiles", f"over {MAX_NEW_PER_HOUR} new sensing settings in an hour"
            )
        self._admitted_s.append(now_s)
        self.ready(profile)

    def ready(self, profile: Profile) -> bool:
        """Whether the profile's thresholds are at hand. If not, they are on their way."""
        key = _key(profile)
        if key not in self._done:
            if len(self._done) >= _MAX_KNOWN:
                del self._done[next(iter(self._done))]
            self._done[key] = threading.Event()
            self._jobs.put((key, self._done[key]))
        return self._done[key].is_set()

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            (m, windows, fading), done = job
            # A failure comes again, and is reported, where the threshold is used.
            with contextlib.suppress(Exception):
                threshold(self._pfa, nodes=1, m=m, windows=windows, fading=fading)
            done.set()


def _key(profile: Profile) -> _Key:
    return profile.m, profile.windows, profile.fading

"""How long to wait before trying something again."""

import math
import random


class Backoff:
    """Gives pauses that double from `first_s` up to `longest_s`."""

    def __init__(
        self, first_s: float, longest_s: float, *, healthy_s: float = math.inf, jitter: bool = False
    ) -> None:
        """An attempt that lasts `healthy_s` has succeeded, so the pauses start again after it.

        `jitter` shortens each pause by up to half, so that many clients do not return at once.
        """
        self._first_s, self._longest_s, self._healthy_s = first_s, longest_s, healthy_s
        self._jitter = jitter
        self.reset()

    def reset(self) -> None:
        self._pause_s = self._first_s

    def next_s(self, lasted_s: float = 0.0) -> float:
        """The pause after an attempt that failed, having lasted `lasted_s`."""
        if lasted_s >= self._healthy_s:
            self.reset()
        pause_s, self._pause_s = self._pause_s, min(2 * self._pause_s, self._longest_s)
        return pause_s * random.uniform(0.5, 1) if self._jitter else pause_s

"""Warnings that a fault may repeat thousands of times a second."""

import logging
import time
from collections.abc import Hashable

# Keys may come from other machines, so their number is bounded as well as their rate.
_MAX_KEYS = 20


class Throttle:
    """Warns once in `interval_s` for each key, and for at most twenty keys in that time."""

    def __init__(self, logger: logging.Logger, interval_s: float = 60.0) -> None:
        self._logger, self._interval_s = logger, interval_s
        self._warned_s: dict[Hashable, float] = {}

    def warn(self, key: Hashable, text: object, now_s: float | None = None) -> bool:
        """Returns whether it was logged. `now_s` is on a clock that never steps."""
        now_s = time.monotonic() if now_s is None else now_s
        self._warned_s = {k: s for k, s in self._warned_s.items() if now_s - s < self._interval_s}
        if key in self._warned_s or len(self._warned_s) >= _MAX_KEYS:
            return False
        self._warned_s[key] = now_s
        self._logger.warning("%s", text)
        return True

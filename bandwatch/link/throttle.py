"""Warnings that a fault may repeat thousands of times a second."""

import logging
import time
from collections.abc import Hashable

_INTERVAL_S = 60.0
_MAX_KEYS = 20


class Throttle:
    """Warns once a minute for each key, and for at most twenty keys in that minute."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._warned: set[Hashable] = set()
        self._since_s = time.monotonic()

    def warn(self, key: Hashable, text: str) -> None:
        now_s = time.monotonic()
        if now_s - self._since_s >= _INTERVAL_S:
            self._warned.clear()
            self._since_s = now_s
        if key not in self._warned and len(self._warned) < _MAX_KEYS:
            self._warned.add(key)
            self._logger.warning("%s", text)

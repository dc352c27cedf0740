"""Whether a box is one of the frequencies that the user has marked."""

from collections.abc import Sequence

import numpy as np

from bandwatch.settings.search import Mark

# A frequency that was read off a list or a plot is good to about this.
_LEAST_SLACK_HZ = 1000.0
# A box this many times wider than a mark is some other transmission that covers it.
_COVERING = 4


class Marks:
    """A list of marked frequencies."""

    def __init__(self, marks: Sequence[Mark], slack_hz: float = 0.0) -> None:
        """`slack_hz` widens each mark on both sides."""
        self._centres_hz = np.array([mark.frequency_hz for mark in marks])
        self._reaches_hz = np.array([mark.width_hz / 2 for mark in marks])
        self._reaches_hz += max(slack_hz, _LEAST_SLACK_HZ)

    def __bool__(self) -> bool:
        return bool(len(self._centres_hz))

    def holds(self, frequency_hz: float, width_hz: float) -> bool:
        if not self:
            return False
        near = np.abs(self._centres_hz - frequency_hz) <= self._reaches_hz
        return bool((near & (width_hz <= 2 * _COVERING * self._reaches_hz)).any())

"""Counts the sightings that crowded views have left out, and words that for an operator."""

import math

from bandwatch.emissions.sightings import MAX_SIGHTINGS, View
from bandwatch.errors import Fault

OMITTED = "sightings_omitted"
"""The code of the fault, whoever reports it."""
_MEMORY_S = 60.0


class Omissions:
    """What one node has left out, since it last went `memory_s` without. Times are steady."""

    def __init__(self, memory_s: float = _MEMORY_S) -> None:
        self._memory_s, self._last_s = memory_s, -math.inf
        self._omitted = self._found = self._epochs = 0
        self._full = False

    def add(self, view: View | None, now_s: float) -> None:
        if view is None or not view.omitted:
            return
        if now_s - self._last_s > self._memory_s:
            self._omitted = self._found = self._epochs = 0
        self._omitted += view.omitted
        self._found += view.omitted + len(view.sightings)
        self._epochs += 1
        self._last_s, self._full = now_s, len(view.sightings) == MAX_SIGHTINGS

    def fault(self, now_s: float) -> Fault | None:
        if not self._epochs or now_s - self._last_s > self._memory_s:
            return None
        cause = (
            f"the weakest {self._omitted:,} of {self._found:,} sightings were left out of "
            f"{self._epochs:,} crowded epoch{'s' * (self._epochs > 1)}"
        )
        if self._full:
            fix = (
                f"an epoch holds {MAX_SIGHTINGS}, so lower --windows, mark spurs with --spur, or "
                "lower --gain-db if the radio is overloaded"
            )
        else:
            fix = "if this goes on, upgrade the node and every host, as older ones take only 32"
        return Fault(OMITTED, cause, fix)

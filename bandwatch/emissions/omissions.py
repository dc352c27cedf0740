"""Counts the sightings and emissions that a crowded band left out, and words that."""

import math
from collections import Counter

from bandwatch.emissions.joining import MAX_OPEN
from bandwatch.emissions.sightings import MAX_SIGHTINGS, View
from bandwatch.errors import Fault

OMITTED = "sightings_omitted"
"""The code of the fault, whoever reports it."""
_MEMORY_S = 60.0


class _Lately:
    """Counts that are forgotten once they have not risen for `memory_s`. Times are steady."""

    def __init__(self, memory_s: float = _MEMORY_S) -> None:
        self._memory_s, self._last_s = memory_s, -math.inf
        self._sums = Counter[str]()

    def _count(self, now_s: float, **more: int) -> None:
        self._sums, self._last_s = self._counts(now_s) + Counter(more), now_s

    def _counts(self, now_s: float) -> Counter[str]:
        return Counter() if now_s - self._last_s > self._memory_s else self._sums


class Omissions(_Lately):
    """The sightings that one node has left out."""

    _full = False

    def add(self, view: View | None, now_s: float) -> None:
        if view is not None and view.omitted:
            found = view.omitted + len(view.sightings)
            self._count(now_s, omitted=view.omitted, found=found, epochs=1)
            self._full = len(view.sightings) == MAX_SIGHTINGS

    def fault(self, now_s: float) -> Fault | None:
        if not (counts := self._counts(now_s)):
            return None
        cause = (
            f"the weakest {counts['omitted']:,} of {counts['found']:,} sightings were left out of "
            f"{counts['epochs']:,} crowded epoch{'s' * (counts['epochs'] > 1)}"
        )
        if self._full:
            fix = (
                f"an epoch holds {MAX_SIGHTINGS}, so lower --windows, mark spurs with --spur, or "
                "lower --gain-db if the radio is overloaded"
            )
        else:
            fix = "if this goes on, upgrade the node and every host, as older ones take only 32"
        return Fault(OMITTED, cause, fix)


class Refusals(_Lately):
    """The emissions that joiners had no room for. One that stays on is refused again and again."""

    def add(self, refused: int, now_s: float) -> None:
        if refused:
            self._count(now_s, refused=refused)

    def fault(self, now_s: float) -> Fault | None:
        if not (refused := self._counts(now_s)["refused"]):
            return None
        return Fault(
            "emissions_refused",
            f"a new emission was left out {refused:,} time{'s' * (refused > 1)}, as only "
            f"{MAX_OPEN:,} can be on at once, or {MAX_OPEN // 2:,} for a standing one to start",
            "look for a node that is overloaded or faulty, or mark spurs with --spur",
        )

"""The views of one epoch, from nodes that may be tuned to different centres."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping

from bandwatch.emissions.coincidence import CLOCK_ERROR_S, Placed
from bandwatch.emissions.sightings import View
from bandwatch.emissions.tracks import Track


class Epoch:
    """One epoch's views, placed on one axis of frequency."""

    def __init__(
        self, start_s: float, duration_s: float, views: Mapping[str, View], given_hz: float | None
    ) -> None:
        self.start_s, self.duration_s, self.views = start_s, duration_s, views
        known = (view.centre_hz for view in views.values() if view.centre_hz is not None)
        self.centre_hz = next(known, None) if given_hz is None else given_hz
        spans = [self._span(view) for view in views.values()]
        self._lows, self._highs = (sorted(edges) for edges in zip(*spans, strict=True))

    def _centre_hz(self, view: View) -> float:
        """A node that does not know its tuning is taken to share that of the others."""
        return view.centre_hz if view.centre_hz is not None else self.centre_hz or 0.0

    def _span(self, view: View) -> tuple[float, float]:
        return self._centre_hz(view) + view.low_hz, self._centre_hz(view) + view.high_hz

    def sightings(self) -> Iterator[Placed]:
        for node, view in self.views.items():
            for index, each in enumerate(view.sightings):
                # No honest box ends after its epoch, or starts long before it.
                late_s = each.start_s + each.duration_s - self.duration_s
                if late_s <= CLOCK_ERROR_S and each.start_s >= -max(self.duration_s, 1):
                    yield Placed.of(node, view, index, self.start_s, self._centre_hz(view))

    def misfit(self, track: Track, heard: Placed) -> float | None:
        return track.misfit(heard, self.start_s, self.duration_s, len(self.views))

    def searchers(self, frequency_hz: float) -> int:
        return bisect_right(self._lows, frequency_hz) - bisect_left(self._highs, frequency_hz)

    def searched_for(self, track: Track) -> bool:
        """Whether a node that has heard it looked, and had room in its view to say so."""
        for node, trace in track.traces.items():
            if (view := self.views.get(node)) is not None:
                low_hz, high_hz = self._span(view)
                if low_hz <= trace.frequency_hz <= high_hz and not _crowded_out(view, trace.last):
                    return True
        return False


def _crowded_out(view: View, last: Placed) -> bool:
    scores = [each.score for each in view.sightings if not each.standing]
    return bool(view.omitted and scores) and last.score <= min(scores)

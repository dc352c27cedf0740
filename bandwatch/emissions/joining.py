"""Joins the nodes' views, epoch by epoch, into emissions. docs/search.md gives the method."""

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bandwatch.emissions.coincidence import CLOCK_ERROR_S, MAX_GROUP, Heard, Pool, false_per_epoch
from bandwatch.emissions.marks import Marks
from bandwatch.emissions.sightings import MAX_SIGHTINGS, View
from bandwatch.emissions.tracks import Emission, Track
from bandwatch.settings import Settings

__all__ = ["Emission", "Joiner"]

MAX_OPEN = 4096
"""Beyond this many emissions at once, no new one starts."""
_DAY_S = 86_400


class Joiner:
    """Turns views into emissions, at the user's budget of false ones."""

    def __init__(
        self, settings: Settings, share: float = 0.5, *, centre_hz: float | None = None
    ) -> None:
        """`share` is the emissions' part of `events.false_per_day`.

        Offsets count from `centre_hz`, or else from the tuning of the epoch's first view.
        """
        self._budget = settings.events.false_per_day * share
        self._gap_s = settings.events.gap_s
        self._distrust = settings.fusion.distrust
        self._needed = max(settings.fusion.min_nodes, self._distrust + 1)
        self._spurs = Marks(settings.search.spurs)
        self._given_hz = centre_hz
        self._keys = itertools.count(1)
        self._tracks: list[Track] = []
        self._waiting: list[Heard] = []
        self._start_s = -np.inf

    def add(self, start_s: float, duration_s: float, views: Mapping[str, View]) -> list[Emission]:
        """The emissions that began, grew or ended with this epoch. `views` may be empty."""
        # A clock that was set back starts a new stretch of history.
        news = self.finish() if start_s < self._start_s else []
        self._start_s = start_s
        news += self._close([t for t in self._tracks if start_s - t.searched_s > self._gap_s])
        if not views:
            return news
        epoch = _Epoch(start_s, duration_s, views, self._given_hz)
        heard = [h for h in epoch.heard() if not self._spurs.holds(h.frequency_hz, h.width_hz)]
        left = self._attach(heard, self._tracks, epoch)
        self._start_lines([each for each in left if each.standing], epoch)
        waiting = [each for each in self._waiting if each.end_s >= start_s - 2 * CLOCK_ERROR_S]
        self._waiting = self._start_groups(waiting + [h for h in left if not h.standing], epoch)
        return news + self._advance(epoch)

    def finish(self) -> list[Emission]:
        """End every open emission, because no more epochs follow."""
        self._waiting = []
        return self._close(self._tracks)

    def _close(self, tracks: Sequence[Track]) -> list[Emission]:
        closing = set(tracks)
        self._tracks = [track for track in self._tracks if track not in closing]
        return [track.emission(ended=True, cut_short=True) for track in tracks if track.confirmed]

    def _attach(self, heard: list[Heard], tracks: Sequence[Track], epoch: "_Epoch") -> list[Heard]:
        """Give sightings to the tracks that they fit best. Returns the others."""
        if not (heard and tracks):
            return heard
        lows = np.array([each.frequency_hz - each.width_hz for each in heard])
        highs = np.array([each.frequency_hz + each.width_hz for each in heard])
        pairs = []
        for track in tracks:
            for index in np.flatnonzero((lows <= track.high_hz) & (highs >= track.low_hz)).tolist():
                if (misfit := epoch.misfit(track, heard[index])) is not None:
                    pairs.append((misfit, index, track.key, track))
        taken = set()
        # Each sighting changes its track, so a later one may no longer fit, or only now.
        for _, index, _, track in sorted(pairs):
            if index not in taken and epoch.misfit(track, heard[index]) is not None:
                track.add(heard[index])
                taken.add(index)
        grown = [track for track in tracks if track.changed]
        for track in grown:
            track.settle()
        left = [each for index, each in enumerate(heard) if index not in taken]
        return self._attach(left, grown, epoch) if taken else left

    def _open(self, members: Sequence[Heard], false_per_day: float, epoch: "_Epoch") -> Track:
        track = Track(next(self._keys), members[0], epoch.centre_hz, self._distrust)
        for each in members[1:]:
            track.add(each)
        track.settle()
        track.false_per_day, track.searched_s = false_per_day, epoch.start_s
        self._tracks.append(track)
        return track

    def _may_open(self, heard: Heard, epoch: "_Epoch") -> bool:
        return len(self._tracks) < MAX_OPEN and epoch.searchers(heard.frequency_hz) >= self._needed

    def _start_lines(self, lines: list[Heard], epoch: "_Epoch") -> None:
        """A standing line is no chance event, so it takes nothing from the budget."""
        lines = sorted((each for each in lines if each.duration_s), key=lambda each: each.snr_db)
        while lines:
            if self._may_open(first := lines.pop(), epoch):
                lines = self._attach(lines, [self._open([first], 0.0, epoch)], epoch)

    def _start_groups(self, heard: list[Heard], epoch: "_Epoch") -> list[Heard]:
        """Open a track for each group that noise is unlikely to give. Returns the others."""
        pool = Pool(heard)
        # Each distrusted node can waste one view's worth of tries.
        tries = MAX_SIGHTINGS * (self._distrust + 1)
        for index, anchor in enumerate(pool.heard):
            if not pool.free[index] or not self._may_open(anchor, epoch):
                continue
            members = pool.group(index, MAX_GROUP + self._distrust)
            false_per_day = self._false_per_day(members, epoch)
            if false_per_day <= self._budget:
                self._take(members, false_per_day, pool, epoch)
            elif not (tries := tries - 1):
                break
        return list(itertools.compress(pool.heard, pool.free))

    def _false_per_day(self, members: list[Heard], epoch: "_Epoch") -> float:
        """What is left without the strongest is never more than as many honest nodes said."""
        if not (trusted := members[self._distrust :]):
            return np.inf
        nodes = max(len(epoch.views), len(members))
        scores, reach = [each.score for each in trusted], trusted[0].reach(epoch.duration_s)
        return false_per_epoch(scores, nodes, reach) * _DAY_S / epoch.duration_s

    def _take(
        self, members: list[Heard], false_per_day: float, pool: Pool, epoch: "_Epoch"
    ) -> None:
        track = self._open(members, false_per_day, epoch)
        near = pool.free & pool.between(track.low_hz, track.high_hz)
        others = [h for h in itertools.compress(pool.heard, near) if h not in members]
        left = set(self._attach(others, [track], epoch))
        for index in np.flatnonzero(near).tolist():
            pool.free[index] = pool.heard[index] in left

    def _advance(self, epoch: "_Epoch") -> list[Emission]:
        news, going = [], []
        end_s = epoch.start_s + epoch.duration_s
        for track in self._tracks:
            if track.changed or epoch.searched_for(track):
                track.quiet_s += max(end_s - max(track.end_s, epoch.start_s), 0)
                track.searched_s = end_s
            ended = track.is_over(epoch.duration_s, len(epoch.views))
            if track.confirmed and (ended or track.changed):
                news.append(track.emission(ended=ended))
            track.changed = False
            if not ended:
                going.append(track)
        self._tracks = going
        return news


class _Epoch:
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

    def heard(self) -> Iterator[Heard]:
        for node, view in self.views.items():
            for each in view.sightings:
                # No honest box ends after its epoch, or starts long before it.
                late_s = each.start_s + each.duration_s - self.duration_s
                if late_s <= CLOCK_ERROR_S and each.start_s >= -max(self.duration_s, 1):
                    yield Heard.of(node, view, each, self.start_s, self._centre_hz(view))

    def misfit(self, track: Track, heard: Heard) -> float | None:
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


def _crowded_out(view: View, last: Heard) -> bool:
    scores = [each.score for each in view.sightings if not each.standing]
    return bool(view.omitted and scores) and last.score <= min(scores)

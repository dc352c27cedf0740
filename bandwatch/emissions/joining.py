"""Joins the nodes' views, epoch by epoch, into emissions. docs/search.md gives the method."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from bandwatch.emissions.coincidence import (
    CLOCK_ERROR_S,
    MAX_GROUP,
    TOLERANCES,
    Heard,
    Pool,
    false_per_epoch,
)
from bandwatch.emissions.epoch import Epoch
from bandwatch.emissions.marks import Marks
from bandwatch.emissions.sightings import MAX_SIGHTINGS, View
from bandwatch.emissions.tracks import Emission, Track
from bandwatch.settings import Settings
from bandwatch.units import DAY_S

__all__ = ["Emission", "Joiner"]

MAX_OPEN = 4096
"""Beyond this many emissions at once, no new one starts."""
_ATTACH_ROUNDS = 8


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
        epoch = Epoch(start_s, duration_s, views, self._given_hz)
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

    def _attach(self, heard: list[Heard], tracks: Sequence[Track], epoch: Epoch) -> list[Heard]:
        """Give sightings to the tracks that they fit best. Returns the others."""
        # A track that has grown may reach a sighting that it did not reach before.
        for _ in range(_ATTACH_ROUNDS):
            if not (heard and tracks):
                break
            heard, tracks = self._attach_once(heard, tracks, epoch)
        return heard

    def _attach_once(
        self, heard: list[Heard], tracks: Sequence[Track], epoch: Epoch
    ) -> tuple[list[Heard], list[Track]]:
        """The sightings that are left, and the tracks that grew."""
        lows = np.array([each.frequency_hz - each.width_hz for each in heard])
        highs = np.array([each.frequency_hz + each.width_hz for each in heard])
        pairs = []
        for track in tracks:
            near = np.flatnonzero((lows <= track.high_hz) & (highs >= track.low_hz)).tolist()
            misfits = {index: epoch.misfit(track, heard[index]) for index in near}
            apart = [heard[i] for i in near if misfits[i] is None and heard[i].node in track.traces]
            for index, misfit in misfits.items():
                if misfit is not None and not track.is_likelier_one_of(heard[index], apart):
                    pairs.append((misfit, index, track.key, track))
        taken: dict[int, Track] = {}
        for _, index, _, track in sorted(pairs):
            # Each sighting changes its track, so a later one may no longer fit.
            if index not in taken and epoch.misfit(track, heard[index]) is not None:
                track.add(heard[index])
                taken[index] = track
        grown = list(dict.fromkeys(taken.values()))
        for track in grown:
            track.settle()
        return [each for index, each in enumerate(heard) if index not in taken], grown

    def _open(self, members: Sequence[Heard], false_per_day: float, epoch: Epoch) -> Track:
        track = Track(next(self._keys), members[0], epoch.centre_hz, self._distrust)
        for each in members[1:]:
            track.add(each)
        track.settle()
        track.false_per_day, track.searched_s = false_per_day, epoch.start_s
        self._tracks.append(track)
        return track

    def _may_open(self, heard: Heard, epoch: Epoch) -> bool:
        return len(self._tracks) < MAX_OPEN and epoch.searchers(heard.frequency_hz) >= self._needed

    def _start_lines(self, lines: list[Heard], epoch: Epoch) -> None:
        """A standing line is no chance event, so it takes nothing from the budget."""
        lines = sorted((each for each in lines if each.duration_s), key=lambda each: each.snr_db)
        while lines:
            if self._may_open(first := lines.pop(), epoch):
                lines = self._attach(lines, [self._open([first], 0.0, epoch)], epoch)

    def _start_groups(self, heard: list[Heard], epoch: Epoch) -> list[Heard]:
        """Open a track for each group that noise is unlikely to give. Returns the others."""
        pool = Pool(heard)
        # Each distrusted node can waste one view's worth of tries.
        tries = MAX_SIGHTINGS * (self._distrust + 1)
        for index, anchor in enumerate(pool.heard):
            if not pool.free[index] or not self._may_open(anchor, epoch):
                continue
            false_per_day, members = self._best_group(pool, index, epoch)
            if false_per_day <= self._budget:
                self._take(members, false_per_day, pool, epoch)
            elif not (tries := tries - 1):
                break
        return list(itertools.compress(pool.heard, pool.free))

    def _best_group(self, pool: Pool, anchor: int, epoch: Epoch) -> tuple[float, list[Heard]]:
        """The group about an anchor that noise gives least often a day, and how often that is."""
        best: tuple[float, list[Heard]] = np.inf, []
        for tolerance in TOLERANCES:
            members = pool.group(anchor, tolerance, MAX_GROUP + self._distrust)
            # What is left without the strongest is never more than as many honest nodes said.
            if trusted := members[self._distrust :]:
                nodes, scores = max(len(epoch.views), len(members)), [h.score for h in trusted]
                reach = trusted[0].reach(tolerance, epoch.duration_s)
                rate = false_per_epoch(scores, nodes, reach) * DAY_S / epoch.duration_s
                best = min(best, (rate, members), key=lambda group: group[0])
            if len(trusted) < 2:
                break
        return best

    def _continued(self, members: list[Heard], epoch: Epoch) -> Track | None:
        """The track that a group goes on, though no member was strong enough to join it alone."""
        for track in self._tracks:
            if track.low_hz <= members[0].frequency_hz <= track.high_hz:
                # The group as a whole is no chance event, so chance is not weighed again.
                fitting = [
                    each
                    for each in members
                    if track.misfit(each, epoch.start_s, epoch.duration_s, nodes=0) is not None
                ]
                if len(fitting) > len(members) / 2:
                    for each in fitting:
                        track.add(each)
                    track.settle()
                    return track
        return None

    def _take(self, members: list[Heard], false_per_day: float, pool: Pool, epoch: Epoch) -> None:
        track = self._continued(members, epoch) or self._open(members, false_per_day, epoch)
        near = pool.free & pool.between(track.low_hz, track.high_hz)
        others = [h for h in itertools.compress(pool.heard, near) if h not in members]
        left = set(self._attach(others, [track], epoch))
        for index in np.flatnonzero(near).tolist():
            pool.free[index] = pool.heard[index] in left

    def _advance(self, epoch: Epoch) -> list[Emission]:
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

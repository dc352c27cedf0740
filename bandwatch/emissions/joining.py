"""Joins the nodes' views, epoch by epoch, into emissions. docs/search.md gives the method."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from bandwatch.emissions.coincidence import (
    CLOCK_ERROR_S,
    MAX_GROUP,
    TOLERANCES,
    Placed,
    Pool,
    false_per_epoch,
)
from bandwatch.emissions.epoch import Epoch
from bandwatch.emissions.marks import Marks
from bandwatch.emissions.sameness import CLEAR_SCORE
from bandwatch.emissions.sightings import View
from bandwatch.emissions.tracks import Emission, Track
from bandwatch.settings import Settings
from bandwatch.units import DAY_S

__all__ = ["Emission", "Joiner"]

MAX_OPEN = 4096
"""Beyond this many emissions at once, no new one starts. Standing lines may take half."""
_ATTACH_ROUNDS = 8
# The search for groups ends after this many that noise could give, and as many again for each
# distrusted node.
_TRIES = 32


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
        self._waiting: list[Placed] = []
        self._start_s = -np.inf
        self.refused = 0
        """How many emissions have not been started, because `MAX_OPEN` were on."""

    def add(self, start_s: float, duration_s: float, views: Mapping[str, View]) -> list[Emission]:
        """The emissions that began, grew or ended with this epoch. `views` may be empty."""
        # A clock that was set back starts a new stretch of history.
        news = self.finish() if start_s < self._start_s else []
        self._start_s = start_s
        news += self._close([t for t in self._tracks if start_s - t.searched_s > self._gap_s])
        if not views:
            return news
        epoch = Epoch(start_s, duration_s, views, self._given_hz)
        pool = Pool(
            [s for s in epoch.sightings() if not self._spurs.holds(s.frequency_hz, s.width_hz)]
        )
        self._attach(pool, self._tracks, epoch)
        self._start_lines(pool, epoch)
        waiting = [each for each in self._waiting if each.end_s >= start_s - 2 * CLOCK_ERROR_S]
        left = [each for each in itertools.compress(pool.sightings, pool.free) if not each.standing]
        self._waiting = self._start_groups(Pool(waiting + left), epoch)
        return news + self._advance(epoch)

    def finish(self) -> list[Emission]:
        """End every open emission, because no more epochs follow."""
        self._waiting = []
        return self._close(self._tracks)

    def _close(self, tracks: Sequence[Track]) -> list[Emission]:
        closing = set(tracks)
        self._tracks = [track for track in self._tracks if track not in closing]
        return [track.emission(ended=True, cut_short=True) for track in tracks if track.confirmed]

    def _attach(self, pool: Pool, tracks: Sequence[Track], epoch: Epoch) -> None:
        """Give free sightings to the tracks that they fit best."""
        # A track that has grown may reach a sighting that it did not reach before.
        for _ in range(_ATTACH_ROUNDS):
            if not (tracks and pool.free.any()):
                break
            tracks = self._attach_once(pool, tracks, epoch)

    def _attach_once(self, pool: Pool, tracks: Sequence[Track], epoch: Epoch) -> list[Track]:
        """Returns the tracks that grew."""
        pairs, sightings = [], pool.sightings
        for track in tracks:
            near = pool.between(*track.reach_hz(epoch.views.keys()))
            misfits = {index: epoch.misfit(track, sightings[index]) for index in near}
            apart = [
                sightings[i]
                for i in near
                if misfits[i] is None and sightings[i].node in track.traces
            ]
            for index, misfit in misfits.items():
                if misfit is not None and not track.is_likelier_one_of(sightings[index], apart):
                    pairs.append((misfit, index, track.key, track))
        taken: dict[int, Track] = {}
        for _, index, _, track in sorted(pairs):
            if track.part_of:
                continue
            if index in taken:
                track.part_of = taken[index].key if track.is_part_of(sightings[index]) else None
            # Each sighting changes its track, so a later one may no longer fit.
            elif epoch.misfit(track, sightings[index]) is not None:
                track.add(sightings[index])
                taken[index], pool.free[index] = track, False
        grown = list(dict.fromkeys(taken.values()))
        for track in grown:
            track.settle()
        return grown

    def _open(self, members: Sequence[Placed], false_per_day: float, epoch: Epoch) -> Track:
        track = Track(next(self._keys), members[0], epoch.centre_hz, self._distrust)
        for each in members[1:]:
            track.add(each)
        track.settle()
        track.false_per_day, track.searched_s = false_per_day, epoch.start_s
        self._tracks.append(track)
        return track

    def _has_room(self, most: int) -> bool:
        self.refused += len(self._tracks) >= most
        return len(self._tracks) < most

    def _start_lines(self, pool: Pool, epoch: Epoch) -> None:
        """A standing line is no chance event, so it takes nothing from the budget."""
        for index, line in enumerate(pool.sightings):
            new = line.standing and line.duration_s and pool.free[index]
            searched = new and epoch.searchers(line.frequency_hz) >= self._needed
            if searched and self._has_room(MAX_OPEN // 2):
                pool.free[index] = False
                self._attach(pool, [self._open([line], 0.0, epoch)], epoch)

    def _start_groups(self, pool: Pool, epoch: Epoch) -> list[Placed]:
        """Open a track for each group that noise is unlikely to give. Returns the others."""
        tries = _TRIES * (self._distrust + 1)
        for index, anchor in enumerate(pool.sightings):
            if not pool.free[index] or epoch.searchers(anchor.frequency_hz) < self._needed:
                continue
            false_per_day, group = self._best_group(pool, index, epoch)
            if false_per_day > self._budget:
                if not (tries := tries - 1):
                    break
                continue
            members, pool.free[group] = [pool.sightings[each] for each in group], False
            if track := self._continued(members, epoch):
                self._attach(pool, [track], epoch)
            elif self._has_room(MAX_OPEN):
                self._attach(pool, [self._open(members, false_per_day, epoch)], epoch)
        return list(itertools.compress(pool.sightings, pool.free))

    def _best_group(self, pool: Pool, anchor: int, epoch: Epoch) -> tuple[float, list[int]]:
        """The group about an anchor that noise gives least often a day, and how often that is."""
        best: tuple[float, list[int]] = np.inf, []
        for tolerance in TOLERANCES:
            group = pool.group(anchor, tolerance, MAX_GROUP + self._distrust)
            # What is left without the strongest is never more than as many honest nodes said.
            if trusted := [pool.sightings[each] for each in group[self._distrust :]]:
                nodes, scores = max(len(epoch.views), len(group)), [s.score for s in trusted]
                reach = trusted[0].reach(tolerance, epoch.duration_s)
                rate = false_per_epoch(scores, nodes, reach) * DAY_S / epoch.duration_s
                best = min(best, (rate, group), key=lambda pair: pair[0])
            if len(trusted) < 2:
                break
        return best

    def _continued(self, members: list[Placed], epoch: Epoch) -> Track | None:
        """The track that a group goes on, though no member was strong enough to join it alone."""
        for track in self._tracks if members[-1].score < CLEAR_SCORE else ():
            if track.low_hz <= members[0].frequency_hz <= track.high_hz and not track.part_of:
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

    def _advance(self, epoch: Epoch) -> list[Emission]:
        news, going = [], []
        end_s = epoch.start_s + epoch.duration_s
        for track in self._tracks:
            if track.changed or epoch.searched_for(track):
                track.quiet_s += max(end_s - max(track.end_s, epoch.start_s), 0)
                track.searched_s = end_s
            ended = bool(track.part_of) or track.is_over(epoch.duration_s, len(epoch.views))
            if track.confirmed and (ended or track.changed):
                news.append(track.emission(ended=ended))
            track.changed = False
            if not ended:
                going.append(track)
        self._tracks = going
        return sorted(news, key=lambda each: each.part_of is None)

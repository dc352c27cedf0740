"""Joins the nodes' views into emissions, live and after an outage, and keeps them in the log."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from bandwatch.emissions.coincidence import CLOCK_ERROR_S, EDGE_S
from bandwatch.emissions.joining import Emission as Joined
from bandwatch.emissions.joining import Joiner
from bandwatch.emissions.sameness import (
    BRIEF_WINDOWS,
    CLEAR_SNR,
    HOLD_S,
    SEAM_WINDOWS,
    Shape,
    gap_between,
    longest_pause,
    same_transmission,
)
from bandwatch.history.events.rule import EMISSION_SHARE
from bandwatch.history.log import Log
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.nearby import Nearby
from bandwatch.history.series import Outcome, Series
from bandwatch.history.use import is_leakage, share_in_use
from bandwatch.messages import MAX_EMISSION_NODES, Emission, Profile
from bandwatch.settings import Settings
from bandwatch.units import from_db

# A channel's decision may come this many epochs after the one that carried the views.
_LAG_EPOCHS = 3
_MAX_REPLACED = 100
# Of a fainter emission, only pieces may have been seen.
_CLEAR_PER_DAY = 1e-9


def as_message(joined: Joined, emission_id: int, **more: bool | int) -> Emission:
    strongest = sorted(joined.nodes.items(), key=lambda pair: -pair[1])[:MAX_EMISSION_NODES]
    fields = {
        "id": emission_id,
        "start_s": round(joined.start_s, 6),
        "duration_s": round(joined.duration_s, 6),
        "offset_hz": round(joined.offset_hz),
        "centre_hz": None if joined.centre_hz is None else round(joined.centre_hz),
        "width_hz": round(joined.width_hz),
        "snr_db": round(joined.snr_db, 1),
        "nodes": len(joined.nodes),
        "node_snr_db": {node: round(snr_db, 1) for node, snr_db in strongest},
        "standing": joined.standing,
        "ended": joined.ended,
        "false_per_day": float(f"{joined.false_per_day / EMISSION_SHARE:.2g}"),
        "duty": joined.duty,
    }
    return Emission.model_validate(fields | more)


@dataclass
class _Stream:
    """The views that one series' reports carry, either live or backfilled."""

    joiner: Joiner
    epoch: int
    ids: dict[int, int] = field(default_factory=dict)
    """The log's id for each of the joiner's open emissions."""
    followed: set[int] = field(default_factory=set)
    """The same ids, to look one up."""

    def follow(self, key: int, emission_id: int) -> None:
        self.ids[key] = emission_id
        self.followed.add(emission_id)

    def release(self, key: int) -> int | None:
        """Returns its id, if it had one."""
        if key in self.ids:
            self.followed.discard(self.ids[key])
        return self.ids.pop(key, None)


@dataclass
class _Recent:
    """An emission that has just grown, and the channels whose events have been told of it."""

    emission: Emission
    until_s: float
    told: set[str]


class EmissionRecorder:
    """Works within the log's transaction. `news` gathers emissions as they start and end."""

    def __init__(self, settings: Settings, log: Log) -> None:
        self.centre_hz: float | None = None
        """The tuning that offsets count from. Without it, that of each epoch's first node."""
        self.open: dict[int, Emission] = {}
        self.news: list[Emission] = []
        self._refused = 0
        self._settings, self._table = settings, EmissionTable(log.db)
        self._offsets_hz = {channel.name: channel.offset_hz for channel in settings.channels}
        self._streams: dict[tuple[Series, bool], _Stream] = {}
        self._shared: set[int] = set()
        self._recent: dict[int, _Recent] = {}
        self._changed: dict[int, Emission] = {}
        """Those that changed with the epoch that starts at `_changed_s`."""
        self._changed_s = 0.0
        # An earlier run left these open. One that is still on the air is taken up again.
        for emission in self._table.unended():
            self._keep(emission.model_copy(update={"ended": True}))

    def add(self, outcome: Outcome) -> None:
        series, decision = outcome.series, outcome.decision
        if decision.start_s != self._changed_s:
            self._changed, self._changed_s = {}, decision.start_s
        live = self._streams.get((series, False))
        past = decision.backfilled or (live is not None and decision.epoch <= live.epoch)
        stream = self._streams.get((series, past))
        if stream is None and not outcome.views:
            return
        if stream is None:
            self._finish([key for key in self._streams if _replaced(key[0], series)])
            joiner = Joiner(self._settings, EMISSION_SHARE, centre_hz=self.centre_hz)
            stream = _Stream(joiner, decision.epoch)
            self._streams[series, past] = stream
        stream.epoch = decision.epoch
        # The other nodes' views of an epoch that was put off come with its backfill.
        views = {} if decision.reason == "awaiting_reports" else outcome.views
        # The joiner's time is the time observed, so a transmission goes on across visits.
        observed_s = decision.epoch * decision.duration_s
        start_s = observed_s if series.profile.visits else decision.start_s
        refused = stream.joiner.refused
        self._store(series, past, stream.joiner.add(start_s, decision.duration_s, views))
        self._refused += stream.joiner.refused - refused
        if not past:
            self._recent = {k: r for k, r in self._recent.items() if r.until_s > decision.start_s}

    def take_refused(self) -> int:
        """How often a joiner has had no room for a new emission, since the last call."""
        refused, self._refused = self._refused, 0
        return refused

    def finish_backfills(self) -> None:
        self._finish(
            [(series, past) for series, past in self._streams if past and not series.unsettled]
        )

    def expire(self, now_s: float, silent_s: float) -> None:
        """End the emissions of series that have had no decision for so long."""
        self._finish(
            [
                (series, past)
                for (series, past), stream in self._streams.items()
                if not past and abs(now_s - series.profile.start_s(stream.epoch + 1)) > silent_s
            ]
        )

    def finish(self) -> None:
        self._finish(list(self._streams))

    def emitting_since(self, series: Series, epoch: int) -> int | None:
        """For a live epoch: when the earliest emission in its channel began, if there is one."""
        start_s, end_s = series.profile.start_s(epoch), series.profile.end_s(epoch)
        starts_s = []
        for recent in self._recent.values():
            emission = recent.emission
            # One that was found too late for its own epoch counts in the next.
            due = emission.end_s > start_s or series.channel not in recent.told
            if due and emission.start_s < end_s and self._is_in(emission, series):
                recent.told.add(series.channel)
                starts_s.append(emission.start_s)
        return series.profile.epoch_at(min(starts_s)) if starts_s else None

    def emitting(self, series: Series, epochs: range) -> dict[int, int]:
        """The same for past epochs, from the log."""
        times_s = (series.profile.start_s(epoch) for epoch in (epochs.start, epochs.stop))
        found: dict[int, int] = {}
        bursts = (box for box in self._table.boxes(*times_s) if not box.standing)
        for box in sorted(bursts, key=lambda box: box.start_s):
            if (emission := self._table.get(box.id)) and self._is_in(emission, series):
                first = series.profile.epoch_at(emission.start_s)
                stop = series.profile.first_epoch_from(emission.end_s)
                for epoch in range(max(first, epochs.start), min(stop, epochs.stop)):
                    found.setdefault(epoch, first)
        return found

    def share_of(self, outcome: Outcome) -> float | None:
        """How much of an epoch that was just added was in use, if the search can tell."""
        series, start_s = outcome.series, outcome.decision.start_s
        end_s = start_s + outcome.decision.duration_s
        changed = self._changed.values()
        on = [e for e in changed if min(e.end_s, end_s) - max(e.start_s, start_s) > 1e-5]
        clear = [e for e in on if not e.standing and e.false_per_day < _CLEAR_PER_DAY]
        if own := [each for each in clear if self._is_in(each, series)]:
            return share_in_use(own, start_s, end_s)
        if is_leakage(outcome, clear, self._offsets_hz.get(series.channel)):
            unended = (e for e in self.open.values() if e.standing or e.end_s > start_s)
            if not any(self._is_in(each, series) for each in (*on, *unended)):
                return 0.0
        return None

    def _is_in(self, emission: Emission, series: Series) -> bool:
        return emission.lies_in(series.profile, self._offsets_hz.get(series.channel))

    def _finish(self, keys: list[tuple[Series, bool]]) -> None:
        for key in keys:
            self._store(*key, self._streams[key].joiner.finish())
            del self._streams[key]

    def _store(self, series: Series, past: bool, updates: list[Joined]) -> None:
        stream = self._streams[series, past]
        nearby = Nearby(self._table, series.profile.epoch_s)
        updates, parts = self._without_parts(stream, updates)
        for joined in updates:
            known_id = stream.release(joined.key)
            new = as_message(
                _in_utc(joined, series.profile),
                known_id or 0,
                backfilled=past,
                stretch=series.stretch,
            )
            if (known := self.open.get(new.id)) and known.replaces:
                new = new.model_copy(update={"replaces": known.replaces})
            other = self._table.get(known_id) if known_id in self._shared else None
            if known_id is None and (other := self._same_as(new, nearby, series, past)):
                self._shared.add(other.id)
            if other:
                # Another stream may still follow it, and then that one says when it ends.
                followed = any(other.id in each.followed for each in self._streams.values())
                new = _merged(other, new, ended=joined.ended and not followed)
            elif known_id is None:
                new = new.model_copy(update={"id": self._table.next_id()})
            if past and other and new.ended and (later := self._same_as(new, nearby, series, past)):
                # The outage parted it. The later id lives on, as its end may still be awaited.
                new = _merged(later, new, ended=later.ended)
                self._shared |= set() if later.ended else {later.id}
            if not joined.ended:
                stream.follow(joined.key, new.id)
            new = self._keep_in_place_of(new, parts.get(joined.key, []))
            nearby.add(new)
            self._changed[new.id] = new
            if not past and not new.standing:
                until_s = series.profile.start_s(stream.epoch + _LAG_EPOCHS)
                told = self._recent[new.id].told if new.id in self._recent else set()
                if told or known_id is None or not joined.ended:
                    self._recent[new.id] = _Recent(new, until_s, told)

    def _without_parts(
        self, stream: _Stream, updates: list[Joined]
    ) -> tuple[list[Joined], dict[int, list[int]]]:
        """The states to store, and by their keys, the ids of the rows that they include."""
        wholes = {each.key: each.part_of for each in updates}
        kept, parts = [], defaultdict(list)
        for each in updates:
            whole, part_id = _whole_of(each.key, wholes), stream.ids.get(each.key)
            # A shared row also holds what another stream or an earlier run saw.
            if whole == each.key or part_id in self._shared:
                kept.append(each)
            elif part_id is not None:
                parts[whole].append(part_id)
                stream.release(each.key)
                # It must not pass for a stored piece of the emission that includes it.
                self.open.pop(part_id, None)
                self._table.remove([part_id])
        return kept, parts

    def _keep_in_place_of(self, emission: Emission, part_ids: list[int]) -> Emission:
        # A message names only so many, and subscribers must learn of each.
        for first in range(0, len(part_ids), _MAX_REPLACED):
            replaces = (*emission.replaces, *part_ids[first : first + _MAX_REPLACED])
            emission = emission.model_copy(update={"replaces": replaces[-_MAX_REPLACED:]})
            self._keep(emission)
        if not part_ids:
            self._keep(emission)
        return emission

    def _keep(self, emission: Emission) -> None:
        self._table.put(emission)
        known = self.open.get(emission.id)
        if emission.ended or known is None or known.replaces != emission.replaces:
            self.news.append(emission)
        for replaced in emission.replaces:
            for each in (self.open, self._recent, self._changed):
                each.pop(replaced, None)
        self.open[emission.id] = emission
        if emission.ended:
            del self.open[emission.id]
            self._shared.discard(emission.id)

    def _same_as(
        self, new: Emission, nearby: Nearby, series: Series, past: bool
    ) -> Emission | None:
        """A piece of it that is stored already: from before a restart, or from another stream."""
        if not (past or new.standing or len(self._streams) > 1):
            return None
        slack_s = self._settings.events.gap_s if new.standing else CLOCK_ERROR_S
        profile, ours = series.profile, self._streams[series, past].followed
        # Hops overlap, so another may be following what was already on as this visit began.
        began_s = profile.start_s(profile.epoch_at(new.start_s + EDGE_S))
        was_on = bool(profile.visits) and new.start_s - began_s <= CLOCK_ERROR_S
        for other_id in nearby.overlapping(new, slack_s, or_unended=was_on):
            if other_id == new.id or other_id in ours:
                continue
            other = self.open.get(other_id) or self._table.get(other_id)
            if other and other.stretch == series.stretch and _are_one(new, other, profile):
                return other
        return None


def _are_one(a: Emission, b: Emission, profile: Profile) -> bool:
    """`same_transmission`, for two that meet in frequency, and in time as far as was observed."""
    if a.duty is not None or b.duty is not None:
        return a.duty is not None and b.duty is not None
    window_s = profile.window / profile.rate_hz
    one, other = _shape(a, window_s), _shape(b, window_s)
    silence_s = max(a.start_s, b.start_s) - min(a.end_s, b.end_s)
    gap = gap_between(silence_s, SEAM_WINDOWS * window_s + EDGE_S)
    if a.node_snr_db.keys().isdisjoint(b.node_snr_db):
        # Another receiver has another clock, and gives another power.
        one, gap = one._replace(rough=True), -1
    elif a.standing or silence_s > CLOCK_ERROR_S:
        # Nobody was listening in between, so that was no pause.
        gap = 0
    pause_s = longest_pause(HOLD_S, max(a.duration_s, b.duration_s))
    timed_alike = a.node_snr_db.keys() == b.node_snr_db.keys() and not (one.rough or other.rough)
    if gap > 0 and timed_alike and silence_s > pause_s:
        return False
    return same_transmission(one, other, gap, 1 / window_s)


def _shape(emission: Emission, window_s: float) -> Shape:
    rough = from_db(emission.snr_db) < CLEAR_SNR or emission.duration_s <= BRIEF_WINDOWS * window_s
    return Shape.of(emission.frequency_hz, emission.width_hz, emission.snr_db, rough=rough)


def _whole_of(key: int, wholes: dict[int, int | None]) -> int:
    """What includes an emission may itself be a part. `wholes` gives each key's `part_of`."""
    whole = key
    for _ in wholes:
        if (larger := wholes[whole]) is None or larger not in wholes:
            return whole
        whole = larger
    return key


def _in_utc(joined: Joined, profile: Profile) -> Joined:
    if not profile.visits:
        return joined

    def utc_s(observed_s: float, lean_s: float) -> float:
        epoch = int((observed_s + lean_s) // profile.epoch_s)
        return profile.start_s(epoch) + observed_s - epoch * profile.epoch_s

    # A time on the edge between two visits belongs to the one that holds the transmission.
    start_s = utc_s(joined.start_s, EDGE_S)
    end_s = utc_s(joined.start_s + joined.duration_s, -EDGE_S)
    duration_s = end_s - start_s if joined.duration_s > 2 * EDGE_S else joined.duration_s
    return replace(joined, start_s=start_s, duration_s=duration_s)


def _replaced(old: Series, new: Series) -> bool:
    return old.channel == new.channel and old.stretch < new.stretch


def _merged(old: Emission, new: Emission, *, ended: bool) -> Emission:
    """The stronger piece gives the frequency and width."""
    snrs_db = {
        n: max(s, old.node_snr_db.get(n, s)) for n, s in (old.node_snr_db | new.node_snr_db).items()
    }
    strongest = sorted(snrs_db.items(), key=lambda pair: -pair[1])[:MAX_EMISSION_NODES]
    start_s = min(old.start_s, new.start_s)
    replaced = {*old.replaces, *new.replaces, new.id} - {0, old.id}
    update = {
        "id": old.id,
        "start_s": start_s,
        "duration_s": round(max(old.end_s, new.end_s) - start_s, 6),
        "nodes": max(len(snrs_db), old.nodes, new.nodes),
        "node_snr_db": dict(strongest),
        "ended": ended,
        "backfilled": old.backfilled or new.backfilled,
        "replaces": tuple(sorted(replaced))[-_MAX_REPLACED:],
    }
    return max(old, new, key=lambda each: each.snr_db).model_copy(update=update)

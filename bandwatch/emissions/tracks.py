"""An emission, and the track that follows it from epoch to epoch and from node to node."""

import math
import statistics
from collections.abc import KeysView, Mapping, Sequence
from dataclasses import dataclass

from bandwatch.emissions.coincidence import CLOCK_ERROR_S, TOLERANCES, Placed
from bandwatch.emissions.sameness import (
    CLEAR_SCORE,
    HOLD_S,
    REACH_BACK_S,
    gap_between,
    longest_pause,
    same_transmission,
    unlikeness,
)
from bandwatch.emissions.sightings import STANDING_REPEAT_S
from bandwatch.units import from_db, to_db

# A sighting joins a track if noise would put one there in fewer than this share of epochs.
_JOIN_CHANCE = 0.003
# A faint transmission may drop out of sight for as long as it has been seen, up to this limit.
_MAX_FADE_S = 2.0
# Nor does a silence count until it is as long as the signal needs to give this much evidence.
_SILENCE_NATS = 30.0
_STANDING_TIMEOUT_S = 4 * STANDING_REPEAT_S
# A packet's mean power is at least this share of that of its first pulse.
_LEAST_DUTY = 0.1
_LATER = 2.0
# Weak nodes must not make a transmission seem longer by their clock errors alone.
_CLOCKS_APART_S = 2 * CLOCK_ERROR_S


@dataclass(frozen=True)
class Emission:
    """One transmission, as a box in time and frequency, as far as it is known."""

    key: int
    """The same in every state of one emission, and unique within one `Joiner`."""
    start_s: float
    duration_s: float
    offset_hz: float
    """From the tuned centre."""
    centre_hz: float | None
    """The emission's own frequency, if the tuning is known."""
    width_hz: float
    snr_db: float
    """Within its own width and duration, at the strongest node that is trusted."""
    nodes: Mapping[str, float]
    """The SNR in dB at each node that sighted it."""
    standing: bool
    """It was there all along, so it may be a spur."""
    ended: bool
    false_per_day: float
    """The least budget of false emissions at which it would have been listed."""
    duty: float | None = None
    """For a busy region of bursts too short to resolve, the share of its time that they fill."""
    part_of: int | None = None
    """The key of the emission that has turned out to include it, and is listed in its place."""


class _Trace:
    """What one node has seen of an emission. Strong and long sightings count for more."""

    def __init__(self, first: Placed) -> None:
        self.start_s, self.end_s, self.last = first.start_s, first.end_s, first
        self.clearest = first
        """Its latest sighting that was not rough, or else the best. A tail may be a mere scrap."""
        self.energy = self.frequency_hz = self.width_hz = self._seen_s = self._on_s = 0.0
        self.add(first)

    def add(self, new: Placed) -> None:
        self.start_s = min(self.start_s, new.start_s)
        if new.end_s >= self.end_s or not new.duration_s:
            self.end_s, self.last = max(self.end_s, new.end_s), new
        stale = new.end_s > self.clearest.end_s + _MAX_FADE_S / 2
        if not new.shape.rough or new.score >= self.clearest.score or stale:
            self.clearest = new
        duration_s = max(new.duration_s, 1e-9)
        energy = new.shape.power * duration_s
        self.energy += energy
        self._seen_s += duration_s
        self._on_s += duration_s * (1 if new.duty is None else new.duty)
        # A node tells a signal with all that it knows of it by then, so later sightings know more.
        pace = 1 if new.standing else min(_LATER * energy / self.energy, 1)
        self.frequency_hz += (new.frequency_hz - self.frequency_hz) * pace
        self.width_hz += (new.width_hz - self.width_hz) * pace

    @property
    def snr_db(self) -> float:
        return to_db(self.energy / (self.width_hz * self._seen_s))

    @property
    def duty(self) -> float | None:
        return round(self._on_s / self._seen_s, 4) if self.last.duty is not None else None

    def is_retold_by(self, new: Placed) -> bool:
        """Whether a later epoch's sighting reaches back over all of it."""
        ours, error_s = self.last, new.seam_s
        latest_s = self.start_s + min(error_s, (self.end_s - self.start_s) / 2)
        covers = new.start_s <= latest_s and new.end_s > self.end_s
        # A busy region leaves out what stands clear of it.
        covers &= new.duty is None or ours.shape.rough
        young = self.end_s - self.start_s <= REACH_BACK_S + error_s
        inside = (
            abs(ours.frequency_hz - new.frequency_hz)
            <= new.width_hz / 2 + 2 * ours.width_hz * ours.shape.rough + new.bin_hz
        )
        inside &= new.duty is not None or new.shape.power > _LEAST_DUTY * ours.shape.power
        return covers and young and inside and new.score >= min(ours.score, CLEAR_SCORE)

    @property
    def gone(self) -> bool:
        return self.last.standing and not self.last.duration_s


def _distance(one: Placed, other: Placed) -> float:
    """How far apart two nodes' boxes are, in units of the errors that they are allowed."""
    parts = zip(one.place(), other.place(), one.errors(TOLERANCES[0]), strict=True)
    return sum(abs(ours - theirs) / error for ours, theirs, error in parts)


class Track:
    """An emission that may still grow."""

    def __init__(self, key: int, first: Placed, centre_hz: float | None, distrust: int) -> None:
        """`centre_hz` is the tuning that offsets count from."""
        self.key, self.standing = key, first.standing
        self._centre_hz, self._distrust = centre_hz, distrust
        self.traces = {first.node: _Trace(first)}
        self.false_per_day = math.inf
        self.low_hz, self.high_hz = math.inf, -math.inf
        self._cover(first)
        self.changed = True
        self.part_of: int | None = None
        self.quiet_s = 0.0
        """For how long since its end it has been searched for in vain."""
        self.searched_s = self.start_s = self.end_s = first.start_s
        """When it was last searched for, and its own times."""
        self.settle()

    @property
    def confirmed(self) -> bool:
        return len(self.traces) > self._distrust

    def reach_hz(self, nodes: KeysView[str]) -> tuple[float, float]:
        """No sighting by these nodes that lies wholly outside this band can belong to it."""
        if len(self.traces) == 1 and nodes <= self.traces.keys():
            last = self._lead.clearest
            reach_hz = last.bin_hz + 2 * last.width_hz * (last.shape.rough and not last.standing)
            return last.shape.low - reach_hz, last.shape.high + reach_hz
        return self.low_hz, self.high_hz

    def misfit(self, new: Placed, start_s: float, epoch_s: float, nodes: int) -> float | None:
        """How unlike this track a sighting is, from 0 up, or None if it cannot belong."""
        own = self.traces.get(new.node)
        trace = own or self._lead
        shape, error_hz = trace.clearest.shape, new.bin_hz if own else 2 * new.error_hz
        if own and own.is_retold_by(new) and new.standing == self.standing:
            return unlikeness(shape, new.shape)
        if new.shape.low > shape.high + error_hz or new.shape.high < shape.low - error_hz:
            return None
        if (new.duty is None) != (trace.last.duty is None):
            return None
        if new.standing or self.standing:
            gap = self._gap_to_line(new, own)
        else:
            gap = self._gap(new, own, start_s, epoch_s, nodes)
        if new.duty is not None:
            return None if gap is None else 0.0
        # Another node's receiver gives another power, and a somewhat different width.
        if gap is None or not same_transmission(
            shape if own else shape._replace(rough=True), new.shape, gap if own else -1, error_hz
        ):
            return None
        late_s = 0.0 if own or new.standing else abs(new.end_s - self.end_s)
        return unlikeness(shape, new.shape, error_hz) + late_s / (_CLOCKS_APART_S + new.duration_s)

    def _gap_to_line(self, new: Placed, own: _Trace | None) -> int | None:
        """A line is told only now and then, so its times say nothing."""
        if new.standing == self.standing or (new.standing and own and own.last.standing):
            return 0
        # A transmission may become a part of its node's floor, unlike a burst over a spur.
        return 1 if new.standing and own and own.end_s - own.start_s > _MAX_FADE_S else None

    def _gap(
        self, new: Placed, own: _Trace | None, start_s: float, epoch_s: float, nodes: int
    ) -> int | None:
        """As `same_transmission` takes it, or None if it is too long or chance explains it."""
        # A new node's frequency says little, so only one that has heard it may bridge a fade.
        slack_s = self._hold_s if own else HOLD_S
        slack_s += 0.0 if own and len(self.traces) == 1 else _CLOCKS_APART_S
        silence_s = self.quiet_s + new.start_s - max(self.end_s, start_s)
        if new.start_s < start_s or self.end_s > start_s:
            silence_s = min(silence_s, new.start_s - self.end_s)
        if own and own.end_s >= self.end_s - _CLOCKS_APART_S:
            silence_s, slack_s = silence_s + self.end_s - own.end_s, self._hold_s
        if slack_s == HOLD_S:
            slack_s = longest_pause(HOLD_S, max(new.duration_s, self.end_s - self.start_s))
        if silence_s > slack_s or new.end_s < self.start_s - slack_s:
            return None
        # What a new node clearly hears begin in the middle of it is a neighbour.
        begins = new.start_s > max(start_s + new.seam_s, self.start_s + slack_s)
        if not own and begins and not new.shape.rough:
            return None
        seen_s = min(self.end_s - self.start_s, epoch_s) + 2 * slack_s + new.duration_s
        reach_hz = new.width_hz + self._lead.width_hz + (0 if own else 4 * new.error_hz)
        chance = min(seen_s / epoch_s, 1) * min(reach_hz / new.span_hz, 1)
        if chance * nodes * 10**-new.score > _JOIN_CHANCE:
            return None
        return gap_between(max(silence_s, -new.duration_s, self.start_s - new.end_s), new.seam_s)

    def is_likelier_one_of(self, new: Placed, apart: Sequence[Placed]) -> bool:
        """Whether a new node's sighting is more like one that a known node heard beside this track.

        Crystal errors would otherwise let a track take in a neighbour through each new node.
        """
        return new.node not in self.traces and any(
            _distance(new, other) < _distance(new, self.traces[other.node].last)
            for other in apart
            if other.standing == new.standing and other.score >= min(new.score, CLEAR_SCORE) / 2
        )

    def is_part_of(self, new: Placed) -> bool:
        """Whether a sighting that has gone to another track includes all of this one."""
        own = self.traces.get(new.node)
        trusted = not self._distrust or len(self.traces) == 1
        young = self.end_s - self.start_s <= REACH_BACK_S + _CLOCKS_APART_S
        return bool(own and trusted and young and not own.last.standing and own.is_retold_by(new))

    def add(self, new: Placed) -> None:
        if (own := self.traces.get(new.node)) and not own.is_retold_by(new):
            own.add(new)
        else:
            self.traces[new.node] = _Trace(new)
        self._cover(new)
        self.changed = True
        if new.end_s > self.end_s and not self._distrust:
            self._end_at(new.end_s)

    def settle(self) -> None:
        """Work out its times anew, such that `distrust` nodes cannot stretch them."""
        traces = sorted(self.traces.values(), key=lambda trace: -trace.energy)
        rank = min(self._distrust, len(traces) - 1)
        self._lead = traces[rank]
        self.start_s = sorted(trace.start_s for trace in traces)[rank]
        end_s = sorted(trace.end_s for trace in traces)[-1 - rank]
        self._end_at(end_s)
        self._lines = sum(trace.last.standing and not trace.gone for trace in traces)
        self._score = max(trace.clearest.score for trace in traces)

    def _end_at(self, end_s: float) -> None:
        if end_s > self.end_s:
            self.quiet_s = min(self.quiet_s, max(self.searched_s - end_s, 0))
        self.end_s = end_s

    @property
    def _hold_s(self) -> float:
        snr = from_db(self._lead.snr_db)
        unsure_s = _SILENCE_NATS / max(self._lead.width_hz * (snr - math.log1p(snr)), 1e-9)
        if self._score < CLEAR_SCORE:
            unsure_s = math.inf
        return max(HOLD_S, min(unsure_s, self.end_s - self.start_s, _MAX_FADE_S))

    def is_over(self, epoch_s: float, nodes: int) -> bool:
        """Whether it has been missed for longer than any sighting could bridge."""
        if self._lines > (self._distrust if self.confirmed else 0):
            return self.quiet_s > max(_STANDING_TIMEOUT_S, 4 * epoch_s)
        patience_s = max(self._hold_s + (nodes > 1) * _CLOCKS_APART_S, REACH_BACK_S)
        return self.standing or self.quiet_s > patience_s

    def emission(self, *, ended: bool, cut_short: bool = False) -> Emission:
        """`cut_short`: the search stopped, so a line that has not gone was there to the last."""
        lead = self._lead
        start_s = self.start_s if self.start_s < lead.start_s - _CLOCKS_APART_S else lead.start_s
        end_s = self.end_s if self.end_s > lead.end_s + _CLOCKS_APART_S else lead.end_s
        if cut_short and self._lines > self._distrust:
            end_s = max(end_s, self.searched_s)
        # Lines that were joined may be different spurs, so their frequency is one that was seen.
        middle = statistics.median_low if self.standing else statistics.median
        frequency_hz = middle(trace.frequency_hz for trace in self.traces.values())
        levels = {node: round(trace.snr_db, 1) for node, trace in sorted(self.traces.items())}
        return Emission(
            key=self.key,
            start_s=round(start_s, 6),
            duration_s=round(end_s - start_s, 6),
            offset_hz=round(frequency_hz - (self._centre_hz or 0), 0),
            centre_hz=None if self._centre_hz is None else round(frequency_hz, 0),
            width_hz=round(lead.width_hz, 0),
            snr_db=round(lead.snr_db, 1),
            nodes=levels,
            standing=self.standing,
            ended=ended,
            false_per_day=self.false_per_day,
            duty=lead.duty,
            part_of=self.part_of,
        )

    def _cover(self, new: Placed) -> None:
        reach_hz = 2 * new.error_hz + new.width_hz
        self.low_hz = min(self.low_hz, new.frequency_hz - reach_hz)
        self.high_hz = max(self.high_hz, new.frequency_hz + reach_hz)

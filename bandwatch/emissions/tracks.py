"""An emission, and the track that follows it from epoch to epoch and from node to node."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bandwatch.emissions.coincidence import CLOCK_ERROR_S, TOLERANCES, Heard
from bandwatch.emissions.sightings import HOLD_S, STANDING_REPEAT_S
from bandwatch.units import from_db, to_db

# A sighting joins a track if noise would put one there in fewer than this share of epochs.
_JOIN_CHANCE = 0.003
# A transmission that scores under this drops out of sight now and then. It may do so for as long
# as it has been seen, up to a limit.
_FAINT_SCORE, _MAX_FADE_S = 15.0, 2.0
# Nor does a silence count until it is as long as the signal needs to give this much evidence.
_SILENCE_NATS = 30.0
_RECENT_S = 1.0
_STANDING_TIMEOUT_S = 4 * STANDING_REPEAT_S
# Boxes that are on together and differ more than this in width are different transmissions,
# unless one has under this share of the other's power.
_WIDTH_RATIO, _SCRAP = 6.0, 0.1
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


class _Trace:
    """What one node has seen of an emission. Strong and long sightings count for more."""

    def __init__(self, heard: Heard) -> None:
        self.start_s, self.end_s, self.last = heard.start_s, heard.end_s, heard
        self.clearest = heard
        """Of its last sightings, the one with the highest score. A tail may be only a scrap."""
        self.energy = self.frequency_hz = self.width_hz = self._seen_s = 0.0
        self.add(heard)

    def add(self, heard: Heard) -> None:
        self.start_s = min(self.start_s, heard.start_s)
        if heard.end_s >= self.end_s or not heard.duration_s:
            self.end_s, self.last = max(self.end_s, heard.end_s), heard
        if heard.score >= self.clearest.score or heard.end_s > self.clearest.end_s + _RECENT_S:
            self.clearest = heard
        duration_s = max(heard.duration_s, 1e-9)
        energy = heard.power * duration_s
        self.energy += energy
        self._seen_s += duration_s
        self.frequency_hz += (heard.frequency_hz - self.frequency_hz) * energy / self.energy
        self.width_hz += (heard.width_hz - self.width_hz) * energy / self.energy

    @property
    def snr_db(self) -> float:
        return to_db(self.energy / (self.width_hz * self._seen_s))

    def has_become(self, line: Heard) -> bool:
        """Whether a standing line is this transmission, now in the floor, and no spur under it."""
        if self.last.standing or not line.standing:
            return line.standing
        share = line.power / (from_db(self.snr_db) * self.width_hz)
        return self.end_s - self.start_s > _MAX_FADE_S and _SCRAP < share < 1 / _SCRAP

    def is_succeeded_by(self, heard: Heard) -> bool:
        """Whether a sighting after its end is another thing, such as a spur that it had covered.

        A fade keeps the width, and the scraps at a transmission's two ends are brief.
        """
        ours = self.clearest
        weak, strong = sorted((ours, heard), key=lambda each: each.power)
        return (
            heard.end_s > self.end_s + HOLD_S
            and weak.duration_s > 2 * HOLD_S
            and weak.power < _SCRAP**2 * strong.power
            and weak.width_hz < strong.width_hz / 2
        )

    @property
    def gone(self) -> bool:
        return self.last.standing and not self.last.duration_s


def _unlikeness(one: Heard, other: Heard) -> float:
    """How far apart two nodes' boxes are, in units of the errors that they are allowed."""
    parts = zip(one.place(), other.place(), one.errors(TOLERANCES[0]), strict=True)
    return sum(abs(ours - theirs) / error for ours, theirs, error in parts)


class Track:
    """An emission that may still grow."""

    def __init__(self, key: int, first: Heard, centre_hz: float | None, distrust: int) -> None:
        """`centre_hz` is the tuning that offsets count from."""
        self.key, self.standing = key, first.standing
        self._centre_hz, self._distrust = centre_hz, distrust
        self.traces = {first.node: _Trace(first)}
        self.false_per_day = math.inf
        self.low_hz, self.high_hz = math.inf, -math.inf
        """No sighting that lies wholly outside these can belong to it."""
        self._cover(first)
        self.changed = True
        self.quiet_s = 0.0
        """For how long since its end it has been searched for in vain."""
        self.searched_s = self.start_s = self.end_s = first.start_s
        """When it was last searched for, and its own times."""
        self.settle()

    @property
    def confirmed(self) -> bool:
        return len(self.traces) > self._distrust

    def misfit(self, heard: Heard, start_s: float, epoch_s: float, nodes: int) -> float | None:
        """How unlike this track a sighting is, from 0 up, or None if it cannot belong."""
        own = self.traces.get(heard.node)
        trace = own or self._lead
        if heard.standing != self.standing and not (own and own.has_become(heard)):
            return None
        slack_hz = 0.0 if own else 2 * heard.error_hz
        apart_hz = min(
            abs(heard.frequency_hz - each_hz)
            for each_hz in (trace.frequency_hz, trace.last.frequency_hz)
        )
        width_hz = max(trace.width_hz, trace.last.width_hz)
        # Each box may be only a part of the whole, so boxes that nearly touch are enough.
        reach_hz = slack_hz + (heard.width_hz + width_hz) / 2 + min(heard.width_hz, width_hz) / 2
        if apart_hz > reach_hz:
            return None
        unlike = abs(math.log(heard.width_hz / trace.width_hz))
        together = heard.start_s < trace.end_s - heard.duration_s / 2
        scrap = heard.power < _SCRAP * from_db(trace.snr_db) * trace.width_hz
        if unlike > math.log(_WIDTH_RATIO) and (not own or (together and not scrap)):
            return None
        if heard.standing:
            return apart_hz / reach_hz
        if own and own.is_succeeded_by(heard):
            return None
        # A new node's frequency says little, so only one that has heard it may bridge a fade.
        slack_s = self._hold_s if own else HOLD_S
        slack_s += 0.0 if own and len(self.traces) == 1 else _CLOCKS_APART_S
        gap_s = self.quiet_s + heard.start_s - max(self.end_s, start_s)
        if heard.start_s < start_s or self.end_s > start_s:
            gap_s = min(gap_s, heard.start_s - self.end_s)
        if own and own.end_s >= self.end_s - _CLOCKS_APART_S:
            gap_s, slack_s = gap_s + self.end_s - own.end_s, self._hold_s
        if gap_s > slack_s or heard.end_s < self.start_s - slack_s:
            return None
        seen_s = min(self.end_s - self.start_s, epoch_s) + 2 * slack_s + heard.duration_s
        chance = min(seen_s / epoch_s, 1) * min(2 * reach_hz / heard.span_hz, 1)
        if chance * nodes * 10**-heard.score > _JOIN_CHANCE:
            return None
        late_s = 0.0 if own else abs(heard.end_s - self.end_s)
        return apart_hz / reach_hz + unlike / 4 + late_s / (_CLOCKS_APART_S + heard.duration_s)

    def is_likelier_one_of(self, heard: Heard, apart: Sequence[Heard]) -> bool:
        """Whether a new node's sighting is more like one that a known node heard beside this track.

        Crystal errors would otherwise let a track take in a neighbour through each new node.
        """
        return heard.node not in self.traces and any(
            _unlikeness(heard, other) < _unlikeness(heard, self.traces[other.node].last)
            for other in apart
            if other.standing == heard.standing
            and other.score >= min(heard.score, _FAINT_SCORE) / 2
        )

    def add(self, heard: Heard) -> None:
        if heard.node in self.traces:
            self.traces[heard.node].add(heard)
        else:
            self.traces[heard.node] = _Trace(heard)
        self._cover(heard)
        self.changed = True
        if heard.end_s > self.end_s and not self._distrust:
            self.end_s, self.quiet_s = heard.end_s, 0.0

    def settle(self) -> None:
        """Work out its times anew, such that `distrust` nodes cannot stretch them."""
        traces = sorted(self.traces.values(), key=lambda trace: -trace.energy)
        rank = min(self._distrust, len(traces) - 1)
        self._lead = traces[rank]
        self.start_s = sorted(trace.start_s for trace in traces)[rank]
        end_s = sorted(trace.end_s for trace in traces)[-1 - rank]
        if end_s > self.end_s:
            self.quiet_s = 0.0
        self.end_s = end_s
        self._lines = sum(trace.last.standing and not trace.gone for trace in traces)
        self._score = max(trace.clearest.score for trace in traces)

    @property
    def _hold_s(self) -> float:
        snr = from_db(self._lead.snr_db)
        unsure_s = _SILENCE_NATS / max(self._lead.width_hz * (snr - math.log1p(snr)), 1e-9)
        if self._score < _FAINT_SCORE:
            unsure_s = math.inf
        return max(HOLD_S, min(unsure_s, self.end_s - self.start_s, _MAX_FADE_S))

    def is_over(self, epoch_s: float, nodes: int) -> bool:
        """Whether it has been missed for longer than any sighting could bridge."""
        if self._lines > (self._distrust if self.confirmed else 0):
            return self.quiet_s > max(_STANDING_TIMEOUT_S, 4 * epoch_s)
        return self.standing or self.quiet_s > self._hold_s + (nodes > 1) * _CLOCKS_APART_S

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
        )

    def _cover(self, heard: Heard) -> None:
        reach_hz = 2 * heard.error_hz + heard.width_hz
        self.low_hz = min(self.low_hz, heard.frequency_hz - reach_hz)
        self.high_hz = max(self.high_hz, heard.frequency_hz + reach_hz)

"""Decides when a node has moved, from the positions in its heartbeats."""

import statistics
from collections import deque
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from bandwatch.clock import Now
from bandwatch.fixes import NodePosition, Position
from bandwatch.locating.earth import distance_m
from bandwatch.messages import Heartbeat

# A GPS wanders, and now and then leaps. The median of its last positions must move this far,
# which is little beside the error of a fix.
_GPS_MOVE_M, _GPS_SAMPLES = 30.0, 9
_MIN_INTERVAL_S = 10.0
# After a longer silence, nobody knows when the node was moved.
_SILENCE_S = 10.0


@dataclass
class _Track:
    """One node's last entry in the log, and what it has said since."""

    logged: NodePosition | None = None
    logged_s: float = float("-inf")
    heard_s: float = float("-inf")
    """When it last gave a position. Like `logged_s`, this is steady time."""
    recent: deque[tuple[float, Position]] = field(
        default_factory=lambda: deque(maxlen=_GPS_SAMPLES)
    )


class Positions:
    """Turns heartbeats into entries for the log: few, however a GPS jitters or a node moves."""

    def __init__(self, logged: Iterable[NodePosition], stopped_s: float) -> None:
        """`stopped_s` is when an earlier run of the host last knew these to be true."""
        self._tracks = {each.node: _Track(each, heard_s=stopped_s) for each in logged}

    def __len__(self) -> int:
        return len(self._tracks)

    def hear(self, heartbeat: Heartbeat, now: Now) -> list[NodePosition]:
        location, node = heartbeat.location, heartbeat.node
        if not heartbeat.online:
            return []
        if location is None:
            track = self._tracks.get(node)
            return self._log(track, node, None, now.wall_s, now) if track else []
        if location.latitude_deg is None or location.longitude_deg is None:
            # A GPS that has lost the sky has probably not moved.
            return []
        track = self._tracks.setdefault(node, _Track())
        if abs(now.steady_s - track.heard_s) > _SILENCE_S or location.fix == "fixed":
            track.recent.clear()
        track.recent.append((now.steady_s, Position(location.latitude_deg, location.longitude_deg)))
        times_s, places = zip(*track.recent, strict=True)
        place = Position(*map(statistics.median_low, zip(*places, strict=True)))
        since_s = statistics.median_low(times_s) + now.moved_s
        if track.logged is None:
            # A position from the settings also holds for what the node measured while offline.
            unsent_s = (heartbeat.unsent_s or {}).values() if location.fix == "fixed" else ()
            since_s = min([since_s - _SILENCE_S, *unsent_s])
        slack_m = 0.0 if location.fix == "fixed" else _GPS_MOVE_M
        entries = self._log(track, node, place, since_s, now, slack_m)
        track.heard_s = now.steady_s
        return entries

    def keep_only(self, nodes: Container[str], limit: int) -> None:
        if len(self._tracks) > limit:
            self._tracks = {node: track for node, track in self._tracks.items() if node in nodes}

    def _log(
        self,
        track: _Track,
        node: str,
        place: Position | None,
        since_s: float,
        now: Now,
        slack_m: float = 0.0,
    ) -> list[NodePosition]:
        last = track.logged
        before = last and last.place
        moved = before != place and not (before and place and distance_m(before, place) <= slack_m)
        # After the clock was set back, the last entry would not hold for the present.
        due = moved or (last is not None and last.since_s > now.wall_s)
        if not due or now.steady_s - track.logged_s < _MIN_INTERVAL_S:
            return []
        entries = [NodePosition(node, since_s, *(place or (None, None)))]
        if last and before and moved and now.steady_s - track.heard_s > _SILENCE_S:
            lost_s = max(track.heard_s + now.moved_s, last.since_s)
            entries.insert(0, NodePosition(node, min(lost_s, since_s), None, None))
        track.logged, track.logged_s = entries[-1], now.steady_s
        return entries

"""A plan's hops: how often each is visited, and the chance of catching a transmission there."""

from dataclasses import dataclass
from itertools import pairwise

from bandwatch.hopping import Hop, plan_hops
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from bandwatch.study.limits import check_number

MAX_LENGTH_S = 86_400


@dataclass(frozen=True)
class HopRow:
    """One hop, and what its visits catch of a transmission that starts at a random time."""

    centre_hz: float | None
    low_hz: float
    high_hz: float
    channels: int
    observed: float
    revisit_s: float
    length_s: float
    caught: float
    caught_whole: float


def hop_rows(settings: Settings, length_s: float) -> list[HopRow]:
    """One row a hop, lowest first. A node that does not hop has one."""
    check_number("--length-s", length_s, 0, MAX_LENGTH_S)
    rows = [_row(hop, length_s) for hop in plan_hops(settings).hops]
    return sorted(rows, key=lambda row: row.low_hz)


def _row(hop: Hop, length_s: float) -> HopRow:
    profile, centre_hz = hop.profile, hop.centre_hz or 0
    return HopRow(
        centre_hz=hop.centre_hz,
        low_hz=centre_hz + min(c.offset_hz - c.profile.width_hz / 2 for c in hop.channels),
        high_hz=centre_hz + max(c.offset_hz + c.profile.width_hz / 2 for c in hop.channels),
        channels=len(hop.channels),
        observed=_chance(profile, profile.epoch_s),
        revisit_s=profile.revisit_s,
        length_s=length_s,
        caught=_chance(profile, length_s + profile.epoch_s),
        caught_whole=_chance(profile, max(length_s - profile.epoch_s, 0)),
    )


def _chance(profile: Profile, span_s: float) -> float:
    """The chance that an epoch starts within a span of time that is placed at random."""
    visits = len(profile.visits.slots) if profile.visits else 1
    gaps_s = [b - a for a, b in pairwise(map(profile.start_s, range(visits + 1)))]
    return round(sum(min(gap_s, span_s) for gap_s in gaps_s) / sum(gaps_s), 6)

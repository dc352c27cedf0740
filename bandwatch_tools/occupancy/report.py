"""Occupancy by hour, by day or in all, one channel at a time so that memory stays small."""

import itertools
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from bandwatch.errors import InputError
from bandwatch.history.log import LogReader
from bandwatch.history.log.schema import explained
from bandwatch.history.log.tallies import TallyTable
from bandwatch.history.tally import MAX_LEVEL_DB, Tally
from bandwatch.study.limits import check_count, check_number
from bandwatch.units import DAY_S, HOUR_S
from bandwatch_tools.arguments import FilePath, Progress, SettingsLike, as_path, as_settings, ignore
from bandwatch_tools.occupancy.channels import LoggedChannel, edges_hz, in_bands, logged_channels

Period = Literal["hour", "day", "all"]
PERIODS_S = {"hour": HOUR_S, "day": DAY_S}
_NEVER_S = 1e12
# An hour that was barely observed cannot be the busy hour: it needs this share of the best one.
_BUSY_HOUR_COVER = 0.5


@dataclass(frozen=True, kw_only=True)
class Occupancy:
    """One channel or band in one period. The shares are None if nothing was observed."""

    kind: Literal["channel", "band"]
    name: str
    band: str | None
    frequency_hz: float | None
    width_hz: float
    period: Period
    start_s: float
    end_s: float
    observed_s: float
    unknown_s: float
    """Time in which a node should have listened, but there was no evidence."""
    occupancy: float | None
    low: float | None
    high: float | None
    """The 95% interval."""
    busy_hour_s: float | None
    busy_hour_occupancy: float | None
    """When the hour with the highest occupancy began, and that occupancy."""


@dataclass
class _Sums:
    """One period, summed over the channels of a band or for one alone."""

    observed_s: float = 0.0
    unknown_s: float = 0.0
    channels: int = 0
    shares: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The occupancy and the ends of its interval, each summed over the channels."""

    def add(self, tally: Tally, *, interval: bool = True) -> None:
        self.observed_s += tally.observed_s
        self.unknown_s += tally.unknown_s
        if tally.epochs:
            share = (interval and tally.occupancy()) or (tally.value, 0.0, 1.0)
            self.shares = tuple(a + b for a, b in zip(self.shares, share, strict=True))
            self.channels += 1


class _Subject:
    """Gathers a channel's or a band's periods. A band's figures are means over its channels.

    The mean of the intervals holds even if one wide transmitter moves all channels together.
    """

    def __init__(self, by: Period, channels: Sequence[LoggedChannel]) -> None:
        self._by, self._channels = by, channels
        self._hours: defaultdict[int, _Sums] = defaultdict(_Sums)
        self._periods: defaultdict[int, _Sums] = defaultdict(_Sums)
        self._all = _Sums()

    def add(self, hours: Sequence[tuple[int, Tally]]) -> None:
        for start_s, tally in hours:
            self._hours[start_s].add(tally, interval=False)
        if self._by != "all":
            for start_s, group in itertools.groupby(hours, lambda hour: self._period_s(hour[0])):
                self._periods[start_s].add(_total(group))
        self._all.add(_total(hours))

    def rows(
        self, kind: Literal["channel", "band"], name: str, band: str | None
    ) -> Iterator[Occupancy]:
        starts_s = sorted(self._hours)
        spans: list[tuple[Period, _Sums, int, int, list[int]]] = []
        if self._by != "all":
            for start_s, group in itertools.groupby(starts_s, self._period_s):
                end_s = start_s + PERIODS_S[self._by]
                spans.append((self._by, self._periods[start_s], start_s, end_s, list(group)))
        if starts_s:
            spans.append(("all", self._all, starts_s[0], starts_s[-1] + HOUR_S, starts_s))
        low_hz, high_hz = edges_hz(self._channels)
        placed = self._channels[0].frequency_hz is not None
        for period, sums, start_s, end_s, hours in spans:
            value, low, high = (_mean(each, sums) for each in sums.shares)
            busy_s, busy = self._busy_hour(hours)
            yield Occupancy(
                kind=kind,
                name=name,
                band=band,
                frequency_hz=(low_hz + high_hz) / 2 if placed else None,
                width_hz=high_hz - low_hz,
                period=period,
                start_s=start_s,
                end_s=end_s,
                observed_s=round(sums.observed_s / len(self._channels), 3),
                unknown_s=round(sums.unknown_s / len(self._channels), 3),
                occupancy=value,
                low=low,
                high=high,
                busy_hour_s=busy_s,
                busy_hour_occupancy=busy,
            )

    def _period_s(self, hour_s: int) -> int:
        return hour_s - hour_s % PERIODS_S[self._by]

    def _busy_hour(self, starts_s: Sequence[int]) -> tuple[int | None, float | None]:
        hours = {start_s: self._hours[start_s] for start_s in starts_s}
        least_s = _BUSY_HOUR_COVER * max(sums.observed_s for sums in hours.values())
        shares = {s: _mean(h.shares[0], h) for s, h in hours.items() if h.observed_s >= least_s}
        start_s = max(shares, key=lambda each: shares[each] or 0)
        return (start_s, shares[start_s]) if shares[start_s] else (None, None)


def occupancy(
    db: FilePath,
    settings: SettingsLike = None,
    *,
    by: Period = "day",
    since_s: float | None = None,
    until_s: float | None = None,
    channel: str | None = None,
    over_db: int | None = None,
    progress: Progress = ignore,
) -> Generator[Occupancy, None, None]:
    """Yield each channel's periods and then its total, by frequency. A band follows its channels.

    The settings give the bands; without any, neighbouring channels of one width form one. With
    `over_db`, only what stood so far over the noise counts. Bad input raises `BandwatchError`.
    """
    bands = as_settings(settings).bands
    if by not in get_args(Period):
        raise InputError(f"there is no period {by!r}", "give hour, day or all")
    if over_db is not None:
        check_count("--over-db", over_db, 1, MAX_LEVEL_DB)
    since_s = check_number("--since", since_s or 0, 0, _NEVER_S)
    until_s = check_number("--until", _NEVER_S if until_s is None else until_s, 0, _NEVER_S)
    if since_s > until_s:
        raise InputError("--since is after --until", "swap them")
    with LogReader(as_path(db)) as log, explained(log.path):
        table = TallyTable(log.db)
        channels = _chosen(logged_channels(log, table), channel)
        for name, members in in_bands(channels, bands if channel is None else ()):
            band = _Subject(by, members)
            for each in members:
                hours = list(each.hours(table, since_s, until_s))
                if over_db is not None:
                    hours = [(start_s, tally.over(over_db)) for start_s, tally in hours]
                alone = _Subject(by, [each])
                for subject in (alone, band) if name else (alone,):
                    subject.add(hours)
                progress(1 / len(channels))
                yield from alone.rows("channel", each.name, name)
            if name:
                yield from band.rows("band", name, name)


def _chosen(channels: list[LoggedChannel], name: str | None) -> list[LoggedChannel]:
    chosen = [each for each in channels if name in (None, each.name)]
    if name is not None and not chosen:
        names = ", ".join(repr(each.name) for each in channels[:20]) or "none"
        raise InputError(f"the log has no channel {name!r}", f"it has {names}")
    return chosen


def _total(hours: Iterable[tuple[int, Tally]]) -> Tally:
    total = Tally()
    for _, tally in hours:
        total.add(tally)
    return total


def _mean(total: float, sums: _Sums) -> float | None:
    return round(total / sums.channels, 6) if sums.channels else None

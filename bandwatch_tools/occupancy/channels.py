"""The channels that a log knows, their hours, and the bands that they form."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from bandwatch.history.log import LogReader
from bandwatch.history.log.tallies import TallyTable
from bandwatch.history.tally import Tally
from bandwatch.messages import Profile
from bandwatch.settings.bands import Band
from bandwatch.units import format_hz

# Channels form a band if the room between them is at most this many widths.
_BAND_GAP_WIDTHS = 1.01
_LEAST_IN_A_BAND = 3


@dataclass
class LoggedChannel:
    """A channel where it last was, and every series that it has had."""

    name: str
    frequency_hz: float | None
    width_hz: float
    series: dict[int, Profile] = field(default_factory=dict)

    def hours(
        self, table: TallyTable, since_s: float, until_s: float
    ) -> Iterator[tuple[int, Tally]]:
        """Each hour's start and tally, in order."""
        streams = [table.kept(self.name, since_s, until_s)]
        for series_id, profile in self.series.items():
            epochs = range(*(profile.first_epoch_from(time_s) for time_s in (since_s, until_s)))
            streams.append(table.of_decisions(series_id, profile, epochs))
        merged = heapq.merge(*streams, key=itemgetter(0))
        for start_s, parts in itertools.groupby(merged, itemgetter(0)):
            total = Tally()
            for _, tally in parts:
                total.add(tally)
            yield start_s, total


def logged_channels(log: LogReader, table: TallyTable) -> list[LoggedChannel]:
    """In order of frequency."""
    found = {name: LoggedChannel(name, *place) for name, place in table.places().items()}
    rows = log.db.execute("SELECT id, channel, profile FROM series ORDER BY id").fetchall()
    for series_id, name, text in rows:
        profile = Profile.model_validate_json(text)
        series = (found[name].series if name in found else {}) | {series_id: profile}
        found[name] = LoggedChannel(name, profile.frequency_hz, profile.width_hz, series)
    return sorted(found.values(), key=lambda each: (each.frequency_hz or 0, each.name))


def in_bands(
    channels: Sequence[LoggedChannel], bands: Sequence[Band]
) -> Iterator[tuple[str | None, list[LoggedChannel]]]:
    """Each band's name and channels, and None with the channels that are in no band."""
    if bands:
        for name, members in itertools.groupby(channels, lambda each: _band_of(each, bands)):
            yield name, list(members)
        return
    runs: list[list[LoggedChannel]] = []
    for channel in channels:
        if runs and _adjoin(runs[-1][-1], channel):
            runs[-1].append(channel)
        else:
            runs.append([channel])
    for run in runs:
        name = ":".join(format_hz(round(edge_hz)) for edge_hz in edges_hz(run))
        yield name if len(run) >= _LEAST_IN_A_BAND else None, run


def edges_hz(run: Sequence[LoggedChannel]) -> tuple[float, float]:
    first, last = run[0], run[-1]
    low_hz = (first.frequency_hz or 0) - first.width_hz / 2
    return low_hz, (last.frequency_hz or 0) + last.width_hz / 2


def _band_of(channel: LoggedChannel, bands: Sequence[Band]) -> str | None:
    inside = (b.label for b in bands if b.start_hz <= (channel.frequency_hz or 0) <= b.stop_hz)
    return next(inside, None)


def _adjoin(lower: LoggedChannel, upper: LoggedChannel) -> bool:
    if lower.frequency_hz is None or upper.frequency_hz is None or lower.width_hz != upper.width_hz:
        return False
    return upper.frequency_hz - lower.frequency_hz <= (1 + _BAND_GAP_WIDTHS) * lower.width_hz

"""Hold counted rates against their limits: each is missed, shown to hold, or still in doubt."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from scipy.special import bdtrik

from bandwatch.confidence import binomial_interval
from bandwatch_tools.evaluate.counting import Rate
from bandwatch_tools.rates import percent

# The advised length settles a doubt this often. One that just suffices on average would not in
# half of all cases.
_CHANCE_TO_SETTLE = 0.9
_SEARCH_STEP = 1.02
_MOST_TRIALS = 1e12


@dataclass(frozen=True)
class Doubt:
    """A limit that the recordings neither miss nor show to hold."""

    text: str
    epochs: float
    """How many epochs in all should settle it. Infinite if the rate is too near the limit."""


@dataclass(frozen=True)
class Limits:
    """What a site must meet: at most `max_pfa` false alarms, and a share found at each SNR."""

    pfa: float
    max_pfa: float
    required: Mapping[float, float]

    def failures(self, alarms: Sequence[Rate], detections: Sequence[Rate]) -> Iterator[str]:
        limit = self.max_pfa
        for row in alarms:
            # Chance alone must not fail a site, so the interval has to leave out the asked rate.
            if row.rate is not None and row.rate > limit and row.low > min(self.pfa, limit):
                yield f"{_name(row)}: {percent(row.rate)} false alarms, over {percent(limit)}"
            if row.unknown > row.epochs / 2:
                yield f"{_name(row)}: {row.unknown} of {row.epochs} epochs could not be measured"
        for row, least in self._required(detections):
            if (row.rate or 0) < least:
                yield f"{percent(row.rate)} found at {row.snr_db:g} dB, under {percent(least)}"

    def doubts(self, alarms: Sequence[Rate], detections: Sequence[Rate]) -> Iterator[Doubt]:
        """The limits that lie within their rates' intervals. Ask only if there is no failure."""
        channels = [row for row in alarms if row.channel is not None]
        for row in channels:
            if row.high <= self.max_pfa:
                continue
            decided = row.epochs - row.unknown
            trials = trials_to_show(self.max_pfa, self.pfa)
            if not decided < trials < math.inf or not row.low <= self.pfa <= row.high:
                # The asked rate is no guide to these recordings, so the observed one has to be.
                trials = trials_to_show(self.max_pfa, row.rate or 0, more_than=decided)
            yield Doubt(
                f"{_name(row)}: with {row.occupied} of {decided} epochs occupied, the false-alarm "
                f"rate may be as high as {percent(row.high)}, and the limit is "
                f"{percent(self.max_pfa)}",
                trials * row.epochs / decided,
            )
        for row, least in self._required(detections):
            if row.low < least:
                trials = trials_to_show(1 - least, 1 - (row.rate or 0), more_than=row.epochs)
                yield Doubt(
                    f"the share found at {row.snr_db:g} dB may be as low as {percent(row.low)}, "
                    f"and {percent(least)} is required",
                    trials / len(channels),
                )

    def _required(self, detections: Sequence[Rate]) -> list[tuple[Rate, float]]:
        by_snr = {row.snr_db: row for row in detections}
        return [(by_snr[snr_db], least) for snr_db, least in sorted(self.required.items())]


def trials_to_show(limit: float, rate: float, *, more_than: int = 0) -> float:
    """How many trials at a true `rate` bring the interval under `limit`, nine times in ten."""
    trials = more_than + 1
    while rate < limit and trials < _MOST_TRIALS:
        hits = 0
        if (1 - rate) ** trials < _CHANCE_TO_SETTLE:
            hits = math.ceil(bdtrik(_CHANCE_TO_SETTLE, trials, rate))
        if binomial_interval(hits, trials)[1] <= limit:
            return trials
        trials = math.ceil(trials * _SEARCH_STEP)
    return math.inf


def _name(row: Rate) -> str:
    return "all channels" if row.channel is None else f"channel {row.channel!r}"

"""Takes a survey's visits as they come, and makes its result from them."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable

from bandwatch.errors import Fault
from bandwatch.settings import Settings
from bandwatch.units import format_hz
from bandwatch_tools.survey import occupancy
from bandwatch_tools.survey.emissions import HopLog
from bandwatch_tools.survey.filled_hops import with_filled_hops
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.result import SurveyResult
from bandwatch_tools.survey.spurs import Spurs
from bandwatch_tools.survey.transmitters import transmitters
from bandwatch_tools.survey.visits import Visit
from bandwatch_tools.survey.waterfall import Waterfall

MAX_EMISSIONS = 200_000
# Spurs are found from at least this many visits, and from both tunings of every hop.
_LEAST_VISITS, _LEAST_SWEEPS = 12, 2
_RANGES_NAMED = 3


class Findings:
    """Holds visits until there are enough to tell the receiver from what it hears."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self._grid, self.waterfall = grid, Waterfall(grid)
        self._logs = [HopLog(settings, grid, hop) for hop in range(len(grid.hops))]
        self._waiting: list[Visit] = []
        self._latest: dict[tuple[int, int], Visit] = {}
        """For each hop and shift, the last visit that has been counted."""
        self._spurs = Spurs(grid)
        self._overloaded: set[int] = set()
        self._omitted = Counter[int]()
        self._sweeps = self._emissions = 0

    def add(self, visit: Visit) -> None:
        (sweep, hop, _), waiting = visit.step, self._waiting
        begins = sweep >= self._sweeps and len(waiting) >= _LEAST_VISITS
        if begins and sweep - waiting[0].step.sweep >= _LEAST_SWEEPS:
            self._count_waiting()
        self._waiting.append(visit)
        self._sweeps = sweep + 1
        if visit.overloaded:
            self._overloaded.add(hop)
        if visit.omitted:
            self._omitted[hop] += visit.omitted

    def _count_waiting(self) -> None:
        grid, visits, self._waiting = self._grid, self._waiting, []
        if grid.shift:
            visits = self._without_spurs(with_filled_hops(visits, grid))
        for visit in visits:
            self.waterfall.add(visit)
            if self._emissions < MAX_EMISSIONS:
                log = self._logs[visit.step.hop]
                before = len(log.emissions)
                log.add(visit)
                self._emissions += len(log.emissions) - before

    def _without_spurs(self, visits: list[Visit]) -> list[Visit]:
        # The last few visits are too few to improve on what is known.
        if len(visits) >= _LEAST_VISITS or not self._latest:
            self._spurs.learn(visits)
        # A hop's first visit has none before it, so it looks ahead.
        self._latest = {(v.step.hop, v.step.shift): v for v in reversed(visits)} | self._latest
        cleaned = []
        for visit in visits:
            _, hop, shift = visit.step
            other, self._latest[hop, shift] = self._latest.get((hop, -shift)), visit
            cleaned.append(self._spurs.removed(visit, other))
        return cleaned

    def result(
        self, elapsed_s: float, untuned: Collection[int], fault: Fault | None
    ) -> SurveyResult:
        """Call it once, after the last visit."""
        logs, grid, warnings = self._logs, self._grid, []
        self._count_waiting()
        for log in logs:
            log.finish()
        if self._emissions >= MAX_EMISSIONS:
            warnings.append(
                f"the list was full at {MAX_EMISSIONS:,} emissions, so it and the occupancy end "
                "there; for a long watch, run a node and a host"
            )
        if self._omitted:
            warnings.append(
                f"the weakest {self._omitted.total():,} sightings were left out of crowded visits "
                f"to {self._named(self._omitted)}, so the occupancy there is too low; "
                "lower --dwell-s"
            )
        if self._overloaded:
            warnings.append(
                f"the converter clipped at {self._named(self._overloaded)}, where some emissions "
                "may be the receiver's own; lower --gain-db"
            )
        if untuned:
            warnings.append(f"the radio failed to tune at {self._named(untuned)}")
        unobserved = [hop for hop, log in enumerate(logs) if not log.starts_s]
        if unobserved:
            warnings.append(
                f"nothing is known of {self._named(unobserved)}, as it was not observed"
            )
        found = transmitters(logs, grid)
        band = occupancy.of_band([each.occupancy for each in found], logs, grid)
        return SurveyResult(
            transmitters=found,
            band=band,
            unheard_high=occupancy.unheard_high(band),
            unobserved_hz=self._ranges_hz(unobserved),
            sweeps=self._sweeps,
            elapsed_s=round(elapsed_s, 3),
            warnings=warnings,
            fault=fault,
        )

    def _ranges_hz(self, hops: Iterable[int]) -> list[tuple[float, float]]:
        grid, ranges = self._grid, []
        for _, pairs in itertools.groupby(enumerate(sorted(hops)), lambda pair: pair[1] - pair[0]):
            run = [grid.hops[hop] for _, hop in pairs]
            high_hz = min(grid.frequency_hz(run[-1].first + run[-1].bins), grid.stop_hz)
            ranges.append((grid.frequency_hz(run[0].first), high_hz))
        return ranges

    def _named(self, hops: Iterable[int]) -> str:
        ranges = [":".join(format_hz(round(hz)) for hz in each) for each in self._ranges_hz(hops)]
        more = len(ranges) - _RANGES_NAMED
        return ", ".join(ranges[:_RANGES_NAMED]) + (f" and {more} more" if more > 0 else "")

"""Takes a survey's visits as they come, and makes its result from them."""

import itertools
from collections.abc import Collection, Iterable

from bandwatch.errors import Fault
from bandwatch.settings import Settings
from bandwatch.units import format_hz
from bandwatch_tools.survey import occupancy
from bandwatch_tools.survey.findings import MAX_PIECES, Findings
from bandwatch_tools.survey.floor import Signature, levelled
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.result import SurveyResult
from bandwatch_tools.survey.transmitters import transmitters
from bandwatch_tools.survey.visits import Visit
from bandwatch_tools.survey.waterfall import Waterfall

# A floor is made from at least this many visits, and from both tunings of every hop.
_LEAST_VISITS, _LEAST_SWEEPS = 12, 2
_RANGES_NAMED = 3


class Tally:
    """Holds visits until there are enough to tell the receiver from what it hears."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self._grid = grid
        self._findings, self.waterfall = Findings(settings, grid), Waterfall(grid)
        self._waiting: list[Visit] = []
        self._before: list[Visit] = []
        """The last whole sweep that has been counted."""
        self._signature: Signature | None = None
        self._overloaded: set[int] = set()
        self._sweeps = 0

    def add(self, visit: Visit) -> None:
        sweep, waiting = visit.step.sweep, self._waiting
        begins = sweep >= self._sweeps and len(waiting) >= _LEAST_VISITS
        if begins and sweep - waiting[0].step.sweep >= _LEAST_SWEEPS:
            self._signature = Signature.of(waiting, self._grid)
            self._count(self._signature)
        self._waiting.append(visit)
        self._sweeps = sweep + 1
        if visit.overloaded:
            self._overloaded.add(visit.step.hop)

    def _count(self, signature: Signature) -> None:
        visits, self._waiting = self._waiting, []
        for row in levelled(self._before + visits, signature, self._grid)[len(self._before) :]:
            self.waterfall.add(row)
            if not self._findings.is_full:
                self._findings.add(row)
        self._before = [each for each in visits if each.step.sweep == visits[-1].step.sweep]

    def result(
        self, elapsed_s: float, untuned: Collection[int], fault: Fault | None
    ) -> SurveyResult:
        """Call it once, after the last visit."""
        findings, grid, warnings = self._findings, self._grid, []
        if self._waiting:
            self._count(self._signature or Signature.of(self._waiting, grid))
        if findings.is_full:
            warnings.append(
                f"the list was full at {MAX_PIECES:,} emissions, so it and the occupancy end "
                "there; for a long watch, run a node and a host"
            )
        findings.finish()
        if self._overloaded:
            warnings.append(
                f"the converter clipped at {self._named(self._overloaded)}, where some emissions "
                "may be the receiver's own; lower --gain-db"
            )
        if untuned:
            warnings.append(f"the radio failed to tune at {self._named(untuned)}")
        unobserved = [hop for hop, starts_s in enumerate(findings.starts_s) if not starts_s]
        if unobserved:
            warnings.append(
                f"nothing is known of {self._named(unobserved)}, as it was not observed"
            )
        found = transmitters(findings, grid)
        band = occupancy.of_band([each.occupancy for each in found], findings, grid)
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

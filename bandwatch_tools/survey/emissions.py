"""Joins one hop's sightings into emissions, from visit to visit."""

import math
from array import array
from collections.abc import Iterable
from typing import NamedTuple

from bandwatch.emissions.joining import Emission, Joiner
from bandwatch.emissions.sightings import View
from bandwatch.settings import Settings
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.visits import Visit, as_burst


class HopEmission(NamedTuple):
    """As much of an emission as one hop saw."""

    hop: int
    start_s: float
    end_s: float
    low_hz: float
    high_hz: float
    snr_db: float
    duty: float | None


class HopLog:
    """When one hop was observed, and what it heard.

    Its joiner's clock runs only during the visits, so time spent elsewhere is no silence.
    """

    def __init__(self, settings: Settings, grid: Grid, hop: int) -> None:
        self._grid, self._hop = grid, hop
        self._joiner = Joiner(Settings(events=settings.events, search=settings.search), share=1)
        self.starts_s = array("d")
        """When each visit started."""
        self.emissions: list[HopEmission] = []
        """Those that have ended."""

    def add(self, visit: Visit) -> None:
        grid, duties = self._grid, enumerate(visit.sightings.values())
        edge_hz = math.ceil(grid.rate_hz / 2)
        # No message carries this view, so it is not held to a message's size.
        view = View.model_construct(
            centre_hz=grid.centre_hz(self._hop, visit.step.shift),
            low_hz=-edge_hz,
            high_hz=edge_hz,
            bins=grid.window,
            sightings=tuple(as_burst(s, grid) if grid.shift else s for s in visit.sightings),
            duties={index: duty for index, duty in duties if duty is not None},
        )
        observed_s = len(self.starts_s) * grid.dwell_s
        self.starts_s.append(visit.start_s)
        self._keep(self._joiner.add(observed_s, grid.dwell_s, {"radio": view}))

    def finish(self) -> None:
        self._keep(self._joiner.finish())

    def _keep(self, states: Iterable[Emission]) -> None:
        lowest_hz, highest_hz = self._grid.kept_hz(self._hop)
        for each in states:
            if not each.ended or each.part_of or each.centre_hz is None:
                continue
            low_hz, high_hz = (each.centre_hz + side * each.width_hz / 2 for side in (-1, 1))
            if low_hz < highest_hz and high_hz > lowest_hz:
                start_s = self._unix_s(each.start_s, side=1)
                end_s = self._unix_s(each.start_s + each.duration_s, side=-1)
                self.emissions.append(
                    HopEmission(self._hop, start_s, end_s, low_hz, high_hz, each.snr_db, each.duty)
                )

    def _unix_s(self, observed_s: float, side: int) -> float:
        """A time between two visits belongs to the later if `side` is 1, and else the earlier."""
        grid = self._grid
        visit = int((observed_s + side * grid.window_s / 2) / grid.dwell_s)
        visit = min(max(visit, 0), len(self.starts_s) - 1)
        return self.starts_s[visit] + observed_s - visit * grid.dwell_s

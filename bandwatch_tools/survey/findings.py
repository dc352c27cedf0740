"""Keeps when each hop was observed, and the emissions that each hop has heard."""

import math
from array import array
from collections.abc import Iterable
from typing import NamedTuple

from bandwatch.emissions.joining import Emission, Joiner
from bandwatch.emissions.sightings import View
from bandwatch.settings import Settings
from bandwatch_tools.survey.floor import Levelled
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.steady import Sightings, narrow_ratio

MAX_PIECES = 200_000
# Of the budget of false emissions. Steady lines have the rest.
_BURSTS_SHARE = 0.5
# The joiner takes boxes for one that are half a width apart, since a node's may be parts of one.
# Here those are neighbouring channels, so it is shown boxes that are narrower by this factor.
_NARROWED = 1.5


class Piece(NamedTuple):
    """As much of an emission as one hop saw."""

    hop: int
    start_s: float
    end_s: float
    low_hz: float
    high_hz: float
    snr_db: float

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    @property
    def centre_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2


class Findings:
    """Joins each hop's sightings from visit to visit. Time spent elsewhere does not count."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self._grid = grid
        ratio = narrow_ratio(grid, settings.events.false_per_day * (1 - _BURSTS_SHARE))
        self._sightings = [Sightings(grid, ratio) for _ in grid.hops]
        alone = Settings(events=settings.events, search=settings.search)
        self._joiners = [
            Joiner(alone.changed("events", gap_s=math.inf), _BURSTS_SHARE) for _ in grid.hops
        ]
        self.starts_s = [array("d") for _ in grid.hops]
        """For each hop, when each of its visits started."""
        self.pieces: list[Piece] = []

    @property
    def is_full(self) -> bool:
        return len(self.pieces) >= MAX_PIECES

    def add(self, row: Levelled) -> None:
        grid, hop = self._grid, row.visit.step.hop
        middle_hz = grid.frequency_hz(grid.hops[hop].middle)
        low_hz, high_hz = (edge_hz - middle_hz for edge_hz in grid.kept_hz(hop))
        own = tuple(
            each._replace(width_hz=max(round(each.width_hz / _NARROWED), 1))
            for each in self._sightings[hop].of(row)
            if low_hz - each.width_hz / 2 < each.offset_hz < high_hz + each.width_hz / 2
        )
        # No message carries this view, so it is not held to a message's size.
        edge_hz = math.ceil(grid.rate_hz / 2)
        view = View.model_construct(
            centre_hz=middle_hz, low_hz=-edge_hz, high_hz=edge_hz, sightings=own
        )
        self.starts_s[hop].append(row.visit.start_s)
        self._keep(hop, self._joiners[hop].add(row.visit.start_s, grid.dwell_s, {"radio": view}))

    def finish(self) -> None:
        for hop, joiner in enumerate(self._joiners):
            self._keep(hop, joiner.finish())

    def _keep(self, hop: int, news: Iterable[Emission]) -> None:
        lowest_hz, highest_hz = self._grid.seen_hz(hop)
        for each in news:
            if each.ended and each.centre_hz is not None:
                half_hz, end_s = each.width_hz * _NARROWED / 2, each.start_s + each.duration_s
                low_hz = max(each.centre_hz - half_hz, lowest_hz)
                high_hz = min(each.centre_hz + half_hz, highest_hz)
                if low_hz < high_hz:
                    self.pieces.append(
                        Piece(hop, each.start_s, end_s, low_hz, high_hz, each.snr_db)
                    )

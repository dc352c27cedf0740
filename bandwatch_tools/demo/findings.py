"""Score the demo's emissions and fixes against the simulated truth."""

import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bandwatch.emissions.coincidence import CLOCK_ERROR_S
from bandwatch.fixes import Fix, Position
from bandwatch.history.log import LogReader, Query
from bandwatch.locating.earth import distance_m
from bandwatch.simulation.transmitters import Transmission
from bandwatch_tools.demo.network import DemoNetwork
from bandwatch_tools.demo.score import share
from bandwatch_tools.demo.truth import Truth

# The log of a long run is scored over its last hour only.
_MOST_S = 3600.0
# A carrier's box is a few bins wide, and may lie this far from it.
_SLACK_HZ = 2000.0


@dataclass(frozen=True)
class Found:
    """An emission, beside what was really sent there and then."""

    start_s: float
    duration_s: float
    centre_hz: float
    width_hz: float
    snr_db: float
    nodes: int
    standing: bool
    transmitter: str | None
    error_m: float | None
    """How far its fix is from that transmitter, if it has one."""
    in_region: bool


class Findings:
    """What a stopped demo found, within the time that it decided."""

    def __init__(self, network: DemoNetwork, truth: Truth, span_s: tuple[float, float]) -> None:
        self._truth, self._hosted = truth, network.own_emissions is None
        self._span_s = start_s, end_s = max(span_s[0], span_s[1] - _MOST_S), span_s[1]
        if network.own_emissions is None:
            with LogReader(network.db) as log:
                emissions = log.emissions(Query(start_s, end_s), overlapping=True)
                found = [self._found(e, e.nodes, log.fix("emission", e.id)) for e in emissions]
        else:
            own = (e for e in network.own_emissions.values() if e.start_s + e.duration_s > start_s)
            found = [self._found(each, 1, None) for each in own if each.start_s < end_s]
        self.listed = sorted(
            (each for each in found if each.transmitter or not each.standing),
            key=lambda each: each.start_s,
        )
        """Oldest first, without the standing lines that are the simulated receivers' spurs."""

    def _found(self, emission: Any, nodes: int, fix: Fix | None) -> Found:
        start_s, duration_s = emission.start_s, emission.duration_s
        end_s = start_s + duration_s
        since_s = max(start_s, end_s - _MOST_S) - CLOCK_ERROR_S
        sent = [
            each
            for each in self._truth.transmissions(since_s, end_s + CLOCK_ERROR_S)
            if abs(each.centre_hz - emission.centre_hz) <= each.width_hz / 2 + _SLACK_HZ
            # A spur may lie where a transmitter comes and goes.
            and not (emission.standing and emission.width_hz < each.width_hz / 2)
        ]
        likest = min(sent, key=lambda each: abs(each.width_hz - emission.width_hz), default=None)
        name = likest and likest.transmitter
        error_m, in_region = None, False
        place = self._truth.places.get(name) if name else None
        if place and fix and fix.region and fix.latitude_deg is not None:
            error_m = distance_m(place, (fix.latitude_deg, fix.longitude_deg or 0.0))
            in_region = _holds(fix.region, place)
        box = (start_s, duration_s, emission.centre_hz, emission.width_hz, emission.snr_db)
        return Found(*box, nodes, emission.standing, name, error_m, in_region)

    def summary(self) -> Iterator[str]:
        if not self._truth.plan.hopping:
            sent = self._short_transmissions()
            heard = sum(map(self._was_found, sent))
            yield f"short transmissions found:         {share(heard, len(sent), 'none sent yet')}"
        false = sum(each.transmitter is None for each in self.listed)
        yield f"emissions with no transmitter:     {false} of {len(self.listed)}"
        errors_m = [each.error_m for each in self.listed if each.error_m is not None]
        text = "no fix yet" if self._hosted else "no fixes without a host"
        if errors_m:
            text = (
                f"median {statistics.median(errors_m):.0f} m; the 90% region held the truth in "
                f"{sum(each.in_region for each in self.listed)} of {len(errors_m)} fixes"
            )
        yield f"locating error:                    {text}"

    def _short_transmissions(self) -> list[Transmission]:
        """Those that lie wholly within the time decided."""
        start_s, end_s = self._span_s
        sent = self._truth.scene.transmissions(start_s, end_s)
        return [each for each in sent if start_s < each.start_s < end_s - each.duration_s - 1e-3]

    def _was_found(self, sent: Transmission) -> bool:
        return any(
            each.transmitter == sent.transmitter
            and each.start_s < sent.start_s + sent.duration_s
            and each.start_s + each.duration_s > sent.start_s
            for each in self.listed
        )


def _holds(region: dict[str, Any], place: Position) -> bool:
    """Whether a MultiPolygon holds a place: a line from it to the east crosses an odd number."""
    north, east = place
    edges = (e for polygon in region["coordinates"] for r in polygon for e in itertools.pairwise(r))
    crossings = sum(
        (y0 > north) != (y1 > north) and east < x0 + (north - y0) * (x1 - x0) / (y1 - y0)
        for (x0, y0), (x1, y1) in edges
    )
    return bool(crossings % 2)

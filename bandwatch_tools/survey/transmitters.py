"""Groups the emissions that the hops heard, so that one transmitter is one line of the report."""

import statistics
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from bandwatch.emissions.sameness import (
    BRIEF_WINDOWS,
    CLEAR_SNR,
    SEAM_WINDOWS,
    Shape,
    same_transmission,
    unlikeness,
)
from bandwatch.units import from_db
from bandwatch_tools.survey import occupancy
from bandwatch_tools.survey.emissions import HopEmission, HopLog
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.result import SurveyEmission, SurveyTransmitter

_Group = list[HopEmission]


def transmitters(logs: Sequence[HopLog], grid: Grid) -> list[SurveyTransmitter]:
    """Lowest first."""
    whole: list[_Group] = []
    below: list[tuple[HopEmission, _Group]] = []
    for hop, log in enumerate(logs):
        here = []
        for group in _groups(log.emissions, grid):
            others = [longest for longest, _ in below]
            match = _closest(group[0], others, grid, grid.shared_hz(hop - 1)) if below else None
            if match is None:
                whole.append([])
            here.append((group[0], members := whole[-1] if match is None else below[match][1]))
            members += group
        below = here
    return sorted((_transmitter(each, logs, grid) for each in whole), key=lambda t: t.centre_hz)


def _groups(emissions: Sequence[HopEmission], grid: Grid) -> list[_Group]:
    """One hop's emissions by frequency and width. Each group starts with its longest."""
    groups: list[_Group] = []
    lows_hz, highs_hz = np.full((2, len(emissions)), np.nan)
    for each in sorted(emissions, key=lambda each: each.start_s - each.end_s):
        known = slice(len(groups))
        apart_hz = np.maximum(lows_hz[known] - each.high_hz, each.low_hz - highs_hz[known])
        near = [groups[index] for index in np.flatnonzero(apart_hz <= grid.bin_hz)]
        if (match := _closest(each, [group[0] for group in near], grid)) is None:
            lows_hz[len(groups)], highs_hz[len(groups)] = each.low_hz, each.high_hz
            groups.append([each])
        else:
            near[match].append(each)
    return groups


def _closest(
    emission: HopEmission,
    others: Sequence[HopEmission],
    grid: Grid,
    within_hz: tuple[float, float] = (-np.inf, np.inf),
) -> int | None:
    """Which of the others has the same transmitter, judged by their parts `within_hz`."""

    def shape(each: HopEmission) -> Shape | None:
        low_hz, high_hz = max(each.low_hz, within_hz[0]), min(each.high_hz, within_hz[1])
        brief = each.end_s - each.start_s < (BRIEF_WINDOWS + 0.5) * grid.window_s
        rough = brief or from_db(each.snr_db) < CLEAR_SNR
        # A channel's senders differ in power, so only the place and the width count.
        return Shape(low_hz, high_hz, 1.0, rough) if low_hz < high_hz else None

    if not (own := shape(emission)):
        return None
    alike = [
        (unlikeness(own, other, grid.bin_hz), index)
        for index, each in enumerate(others)
        if (each.duty is None) == (emission.duty is None) and (other := shape(each))
        if same_transmission(own, other, gap=-1, error=grid.bin_hz)
    ]
    return min(alike)[1] if alike else None


def _transmitter(group: _Group, logs: Sequence[HopLog], grid: Grid) -> SurveyTransmitter:
    low_hz, high_hz = _edges_hz(group)
    centre_hz, hops = (low_hz + high_hz) / 2, sorted({each.hop for each in group})
    # The hop that holds its centre would have heard every one of its transmissions.
    home = min(hops, key=lambda hop: abs(sum(grid.kept_hz(hop)) / 2 - centre_hz))
    at_home, starts_s = [each for each in group if each.hop == home], logs[home].starts_s
    group = sorted(group, key=lambda each: each.start_s)
    visits_s = sorted(start_s for hop in hops for start_s in logs[hop].starts_s)
    runs = _across_hops(group, visits_s, grid) if len(hops) > 1 else ([each] for each in group)
    emissions = [_emission(run, logs, grid) for run in runs]
    return SurveyTransmitter(
        centre_hz=float(round(centre_hz)),
        width_hz=float(round(high_hz - low_hz)),
        snr_db=round(statistics.median(each.snr_db for each in emissions), 1),
        standing=any(each.standing for each in emissions),
        occupancy=occupancy.of_transmitter(
            at_home, np.asarray(starts_s), grid.dwell_s, low_hz, high_hz
        ),
        emissions=emissions,
    )


def _edges_hz(group: _Group) -> tuple[float, float]:
    """Each from the hop on its side, as a median over time, so brief emissions count for little."""

    def edges_hz(hop: int) -> list[float]:
        own = [each for each in group if each.hop == hop]
        weights = [max(each.end_s - each.start_s, 1e-6) for each in own]
        edges = [(each.low_hz, each.high_hz) for each in own]
        return list(np.quantile(edges, 0.5, axis=0, weights=weights, method="inverted_cdf"))

    if len(group) == 1:
        return group[0].low_hz, group[0].high_hz
    lower, upper = (edges_hz(end(each.hop for each in group)) for end in (min, max))
    return float(min(lower[0], upper[0])), float(max(lower[1], upper[1]))


def _across_hops(group: _Group, visits_s: Sequence[float], grid: Grid) -> Iterator[_Group]:
    """The parts of each transmission: those that no visit shows to have a silence between them."""
    seam_s = SEAM_WINDOWS * grid.window_s
    run, end_s = group[:1], group[0].end_s
    for each in group[1:]:
        first = bisect_right(visits_s, end_s + seam_s - grid.dwell_s)
        if each.start_s > end_s and first < bisect_right(visits_s, each.start_s - seam_s):
            yield run
            run = []
        run.append(each)
        end_s = max(end_s, each.end_s)
    yield run


def _emission(parts: _Group, logs: Sequence[HopLog], grid: Grid) -> SurveyEmission:
    low_hz, high_hz = _edges_hz(parts)
    start_s, end_s = parts[0].start_s, max(each.end_s for each in parts)
    visits = [logs[each.hop].starts_s for each in parts]
    slack_s = grid.dwell_s / 10
    since_first = start_s <= min(each[0] for each in visits) + slack_s
    until_last = end_s >= max(each[-1] for each in visits) + grid.dwell_s - slack_s
    centre_hz, edge_s = (low_hz + high_hz) / 2, grid.window_s / 2
    visit = max(bisect_right(visits[0], start_s + edge_s) - 1, 0)
    # A radio that is never retuned hears all of the time.
    first_s, last_s = (visits[0][visit if grid.shift else end] for end in (0, -1))
    duties = [each.duty for each in parts if each.duty is not None]
    return SurveyEmission(
        start_s=start_s,
        duration_s=round(end_s - start_s, 6),
        offset_hz=float(round(centre_hz - (grid.start_hz + grid.stop_hz) / 2)),
        centre_hz=float(round(centre_hz)),
        width_hz=float(round(high_hz - low_hz)),
        snr_db=round(statistics.median(each.snr_db for each in parts), 1),
        standing=since_first and until_last,
        whole=first_s + edge_s < start_s and end_s < last_s + grid.dwell_s - edge_s,
        duty=statistics.median(duties) if duties else None,
    )

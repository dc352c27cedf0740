"""Follows a transmitter from its edges into the hops that it fills, where it is the floor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandwatch.emissions.sightings import MAX_SCORE, Sighting
from bandwatch.units import to_db
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.visits import Visit

# A floor that is 5 dB over its neighbour's is a transmitter. The noise itself differs by less.
_RAISED = 10**0.5


def with_filled_hops(visits: Sequence[Visit], grid: Grid) -> list[Visit]:
    """The visits of whole sweeps, in the same order, with such transmitters out of their floors."""
    places = {(each.step.sweep, each.step.hop): each for each in visits}
    for direction in (1, -1):
        for sweep, hop in sorted(places, reverse=direction < 0):
            if neighbour := places.get((sweep, hop - direction)):
                visit = places[sweep, hop]
                if (rise := _rise(visit, neighbour, grid)) > _RAISED:
                    places[sweep, hop] = _lowered(visit, rise, grid)
    return list(places.values())


def _rise(visit: Visit, neighbour: Visit, grid: Grid) -> float:
    """How far a floor is over its neighbour's, beyond any step of the gain between their hops.

    The spectrum that both see shows that step, whatever is on the air there.
    """
    rise = float(np.median(visit.floor) / np.median(neighbour.floor))
    if rise <= _RAISED:
        return rise
    shared_hz = grid.shared_hz(min(visit.step.hop, neighbour.step.hop))
    centre_hz, width_hz = sum(shared_hz) / 2, shared_hz[1] - shared_hz[0]
    ours, theirs = (
        np.median(each.spectrum[grid.bins_of(centre_hz - grid.centre_hz(*each.step[1:]), width_hz)])
        for each in (visit, neighbour)
    )
    return rise * float(theirs / ours)


def _lowered(visit: Visit, rise: float, grid: Grid) -> Visit:
    level = float(np.median(visit.floor))
    noise, sightings = level / rise, dict(visit.sightings)
    # The transmitter's edges are halfway up, in decibels.
    filled = visit.floor > noise * rise**0.5
    # The floor may hold only most of it, and the search then lists the rest.
    for each in visit.sightings:
        bins = grid.bins_of(each.offset_hz, each.width_hz)
        touches = filled[max(bins.start - 1, 0) : bins.stop + 1].any()
        own = visit.spectrum[bins].mean()
        if each.standing and touches and level / _RAISED < own < level * _RAISED:
            filled[bins] = True
            del sightings[each]
    first, last = np.flatnonzero(filled)[[0, -1]].tolist()
    offset_hz = round(((first + last) / 2 - grid.window // 2) * grid.bin_hz)
    width_hz = round((last + 1 - first) * grid.bin_hz)
    snr_db = round(to_db(rise - 1), 1)
    wide = Sighting(0.0, grid.dwell_s, offset_hz, width_hz, snr_db, MAX_SCORE, standing=True)
    floor = np.minimum(visit.floor, np.float32(noise))
    return replace(visit, floor=floor, sightings={wide: None} | sightings)

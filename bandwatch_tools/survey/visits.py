"""From a dwell's samples to what a survey keeps of it: a spectrum, its floor and the sightings."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bandwatch.arrays import Singles
from bandwatch.emissions.sightings import MAX_SCORE, MIN_SCORE, Sighting
from bandwatch.settings import Settings
from bandwatch.units import from_db
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.sweeping import Dwell, Step
from node_agent.noise.capture import Capture
from node_agent.search import Searcher
from node_agent.search.cells import hann
from node_agent.sensing.energies import Analyser, inspect_input
from sdr.source import Tuning, zero_and_full_scale

# Noise alone touches the rails now and then. This share of values there is an overload.
_OVERLOAD = 0.001


@dataclass(frozen=True)
class Visit:
    """One dwell on one hop. Spectra span the capture, and white noise reads its power in them."""

    step: Step
    start_s: float
    spectrum: Singles
    floor: Singles
    sightings: dict[Sighting, float | None]
    """Each with its duty, if it is a busy region. Offsets count from this visit's tuning."""
    omitted: int
    overloaded: bool


class VisitSearcher:
    """Runs a node's search on each dwell.

    While the radio sweeps, each dwell gives its own floor, so no hop needs a memory and the gain
    may differ by hop. The dwells of a radio that is never retuned are one stream.
    """

    def __init__(self, grid: Grid) -> None:
        settings = Settings().changed("sensing", window=grid.window, windows=grid.windows)
        capture = Capture(settings, Tuning("survey", grid.rate_hz))
        self._grid, self._searcher = grid, Searcher(settings, capture)
        self._taper_gain = float(capture.bins.taper @ capture.bins.taper)
        self._analyse = Analyser(grid.windows, hann(grid.window))

    def prime(self, dwells: Iterable[Dwell]) -> None:
        """Learn a recording's floor from its first seconds, as replay does."""
        self._searcher.prime(dwell.iq for dwell in dwells)

    def search(self, dwell: Dwell) -> Visit | None:
        """None if the samples are no evidence, as those of a dead input are not."""
        searcher, converter = self._searcher, inspect_input(dwell.iq)
        if self._grid.shift:
            self.prime([dwell])
        view = searcher.search(dwell.epoch, dwell.iq, None, converter)
        if view is None or searcher.floor is None:
            return None
        mean = self._analyse(dwell.iq).mean
        noise = (
            searcher.floor.noise / self._taper_gain / zero_and_full_scale(dwell.iq.dtype)[1] ** 2
        )
        least = max(1e-12 * mean.max(), 1e-30)
        spectrum, floor = (np.maximum(each, least).astype(np.float32) for each in (mean, noise))
        duties, overloaded = view.duties or {}, converter.clipped > _OVERLOAD
        sightings = {each: duties.get(index) for index, each in enumerate(view.sightings)}
        return Visit(
            dwell.step, dwell.start_s, spectrum, floor, sightings, view.omitted, overloaded
        )


def as_burst(sighting: Sighting, grid: Grid) -> Sighting:
    """What stood for one visit may be brief after all, or be noise, so it needs a true score."""
    if not sighting.standing:
        return sighting
    snr, cells = from_db(sighting.snr_db), sighting.duration_s * sighting.width_hz
    # Chernoff's bound on the mean of so many cells of noise, at any of the capture's bins.
    score = cells * (snr - math.log1p(snr)) / math.log(10) - math.log10(grid.window)
    return sighting._replace(standing=False, score=min(max(score, MIN_SCORE), MAX_SCORE))

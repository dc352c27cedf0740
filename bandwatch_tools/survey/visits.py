"""From a dwell's samples to what a survey keeps of it: two spectra, and the search's sightings."""

from dataclasses import dataclass

import numpy as np

from bandwatch.arrays import Singles
from bandwatch.emissions.sightings import Sighting
from bandwatch.settings import Settings
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.sweeping import Dwell, Step
from node_agent.noise.capture import Capture
from node_agent.search import Searcher
from node_agent.sensing.energies import Analyser, inspect_input
from sdr.source import Tuning

PARTS = 4
OVER_LOWEST = 1.25
"""A bin's steady level is its mean, but at most this many times its mean in its lowest part."""
# Noise alone touches the rails now and then. This share of values there is an overload.
_OVERLOAD = 0.001


@dataclass(frozen=True)
class Visit:
    """One dwell on one hop. Spectra span the capture, and white noise reads its power in them."""

    step: Step
    start_s: float
    mean: Singles
    steady: Singles
    """What was there throughout."""
    bursts: tuple[Sighting, ...]
    """What started or stopped during the visit. Offsets count from this visit's tuning."""
    overloaded: bool


class Examiner:
    """Measures each dwell alone, so that no hop needs a memory and the gain may differ by hop.

    One search serves all hops. It takes its floor from each dwell, and learns the tails of the
    receiver's noise from all of them.
    """

    def __init__(self, grid: Grid) -> None:
        settings = Settings().changed("sensing", window=grid.window, windows=grid.windows)
        self._searcher = Searcher(settings, Capture(settings, Tuning("survey", grid.rate_hz)))
        # A Hann window, whose leakage lets a weak line be seen beside a strong one.
        taper = np.sin(np.pi * (np.arange(grid.window) + 0.5) / grid.window) ** 2
        self._analyse = Analyser(grid.windows, taper)
        self._parts = np.arange(grid.windows) * PARTS // grid.windows == np.arange(PARTS)[:, None]

    def examine(self, dwell: Dwell) -> Visit | None:
        """None if the samples are no evidence, as those of a dead input are not."""
        converter = inspect_input(dwell.iq)
        if converter.fault:
            return None
        spectra = self._analyse(dwell.iq)
        lowest = np.min([spectra.mean_of(part) for part in self._parts], axis=0)
        self._searcher.prime([dwell.iq])
        view = self._searcher.search(0, dwell.iq, None, converter)
        if view is None or not lowest.any():
            return None
        mean, steady = (
            np.maximum(levels, max(1e-12 * levels.max(), 1e-30)).astype(np.float32)
            for levels in (spectra.mean, np.minimum(spectra.mean, OVER_LOWEST * lowest))
        )
        bursts = tuple(each for each in view.sightings if not each.standing)
        return Visit(dwell.step, dwell.start_s, mean, steady, bursts, converter.clipped > _OVERLOAD)

"""One radio's search, free of I/O: epochs in, views out."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import fft

from bandwatch.arrays import Floats, Mask, Singles
from bandwatch.emissions.sightings import HOLD_S, View
from bandwatch.settings import Settings
from node_agent.noise.bins import widen
from node_agent.noise.capture import Capture
from node_agent.search.boxes import Box
from node_agent.search.cells import Spectrogram
from node_agent.search.finding import CLAIM_SCORE, Finder
from node_agent.search.floor import Floor, first_levels, quiet_windows
from node_agent.search.gain import Gain
from node_agent.search.passes import damp_bins
from node_agent.search.relatives import Relatives
from node_agent.search.tails import Tails
from node_agent.search.tiles import Tiling
from node_agent.search.viewing import Viewer
from node_agent.sensing.energies import Input, Spectra, aligned_zeros, inspect_input
from sdr.source import Iq

# The search starts once it has this many windows, or half a second and the fewer.
_FIRST_WINDOWS, _FIRST_S, _FEWEST_WINDOWS = 64, 0.5, 8
# Priming keeps no more samples than this, and learns the tails from this many of its epochs.
_PRIMING_SAMPLES, _PRIMING_EPOCHS = 2**22, 32
# Tiles reach back this far into earlier epochs. To bound the cost, that is at most a part of a long
# epoch, or else a few short ones and a few windows.
_CARRY_S, _CARRY_ONE_IN, _CARRY_EPOCHS, _CARRY_WINDOWS = 0.125, 4, 3, 32
# A signal that raises the whole floor by this factor overloads the receiver.
_OVERLOAD_RISE = 2.0


class Searcher:
    """Searches one tuning's epochs for emissions. It learns the noise as it goes."""

    def __init__(self, settings: Settings, capture: Capture) -> None:
        self._spectrogram = gram = Spectrogram(capture)
        self._epoch_s, windows = capture.profile.epoch_s, max(gram.windows, 1)
        most = max(min(_CARRY_EPOCHS * windows, _CARRY_WINDOWS), windows // _CARRY_ONE_IN)
        # A hop's visits are apart in time, so nothing is carried, and all hops can share the cells.
        self._hopping = capture.profile.visits is not None
        self._carried = carried = 0 if self._hopping else min(int(_CARRY_S / gram.window_s), most)
        self._tiling = capture.scratch.get("tiling", lambda: Tiling(windows, carried, gram.size))
        self._tails = Tails(self._tiling, gram.bins, self._epoch_s)
        self._gap_windows = max(round(HOLD_S / gram.window_s), 1)
        self._relatives = Relatives(gram.size, gram.bin_hz, self._carried, self._gap_windows)
        self._viewer = Viewer(settings.search, capture, gram, self._carried)
        shape = (carried + windows, gram.size)
        self._cells: Singles = capture.scratch.get("cells", lambda: aligned_zeros(*shape))
        self._floor: Floor | None = None
        self._early: list[Iq] = []
        self._gain = Gain(self._epoch_s)
        self._next: int | None = None
        self._known = 0
        """How many of the carried windows are real."""

    def prime(self, epochs: Iterable[Iq]) -> None:
        """Learn the noise from a recording's first epochs, so that those can be searched too.

        It stops reading after about four million samples.
        """
        kept: list[Iq] = []
        for iq in epochs:
            if self._spectrogram.windows and not inspect_input(iq).fault:
                kept.append(self._spectrogram.cut(iq).copy())
                if len(kept) * iq.size >= 2 * _PRIMING_SAMPLES:
                    break
        self._start(kept)

    def search(self, epoch: int, iq: Iq, spectra: Spectra | None, converter: Input) -> View | None:
        """The view of one epoch, given as [L, window, 2], or None if it cannot be searched.

        `spectra` is what `capture.analyse` made of it. Without that, the search does its own FFT.
        """
        gram = self._spectrogram
        if converter.fault or not gram.windows:
            return None
        iq = gram.cut(iq)
        if self._floor is None:
            windows = (len(self._early) + 1) * gram.windows
            if windows >= min(_FIRST_WINDOWS, max(_FIRST_S / gram.window_s, _FEWEST_WINDOWS)):
                self._start([*self._early, iq])
                spectra = None
            else:
                self._early.append(iq.copy())
            if self._floor is None:
                return None
        if epoch != self._next or self._hopping:
            self._break()
        self._next = epoch + 1
        earliest = self._carried - self._known
        if len(clipped := converter.clipped_windows) != gram.windows:
            clipped = clipped[np.arange(gram.windows) * len(clipped) // gram.windows]
        found = self._find(self._floor, iq, spectra, clipped, learn=True)
        if found is None:
            return None
        boxes, overloaded = found
        # After a gap the carried windows are blank, and no box can have begun in them.
        for box in boxes:
            box.rows = slice(max(box.rows.start, min(earliest, box.rows.stop - 1)), box.rows.stop)
        return self._viewer.view(self._relatives.sort(boxes, iq, overloaded), self._floor)

    def _break(self) -> None:
        self._cells[:] = 1
        self._known = 0
        self._relatives.forget()

    def _start(self, epochs: list[Iq]) -> None:
        self._early = []
        floor = self._first_floor(epochs)
        self._cells[:] = 1
        if floor is None:
            return
        self._floor = floor
        for each in epochs[:: -(-len(epochs) // _PRIMING_EPOCHS)]:
            self._find(self._floor, each, None, inspect_input(each).clipped_windows, learn=False)
        self._next = None

    def _first_floor(self, epochs: list[Iq]) -> Floor | None:
        """This sets a node's peak memory, so a single epoch is not copied. It spoils the cells."""
        gram = self._spectrogram
        if len(epochs) * gram.windows < _FEWEST_WINDOWS:
            return None
        if len(epochs) == 1:
            iq, power = epochs[0], gram.power(epochs[0], None)
        else:
            iq = np.concatenate(epochs)
            power = np.concatenate([gram.power(each, None).copy() for each in epochs])
        if not (quiet := quiet_windows(power.sum(axis=1, dtype=float))).all():
            iq, power = iq[quiet], power[quiet]
        fits = len(power) <= len(self._cells)
        cells = self._cells[: len(power)] if fits else np.empty_like(power)
        # The gain needs a floor and the floor needs the gain, so a rough floor comes first.
        some = power[:: max(len(power) // 256, 1)]
        levels = fft.fftshift(np.quantile(some, 0.25, axis=0)).astype(float)
        if not (np.isfinite(levels).all() and levels.max() > 1e-30):
            return None
        levels = np.maximum(levels, max(1e-12 * levels.max(), 1e-35))
        for _ in range(2):
            alive = gram.cells(iq, power, levels, cells)[1] > 0
            if alive.sum() < _FEWEST_WINDOWS:
                return None
            factors, windows = first_levels(cells if alive.all() else cells[alive], gram.windows)
            levels = np.maximum(levels * factors, 1e-35)
        return Floor(levels, windows, gram.windows, self._epoch_s)

    def _find(
        self, floor: Floor, iq: Iq, spectra: Spectra | None, clipped: Mask, *, learn: bool
    ) -> tuple[list[Box], Mask] | None:
        """The boxes of an epoch, and which rows of the cells a signal overloads.

        Without `learn` the epoch is part of the floor already, and teaches only the tails.
        """
        gram, carried = self._spectrogram, self._carried
        self._cells[:carried] = self._cells[len(self._cells) - carried :]
        fresh = self._cells[carried:]
        sums, gains, loud = gram.cells(iq, gram.power(iq, spectra), floor.levels, fresh)
        if not (alive := gains > 0).any():
            self._next = None
            return None
        self._known = min(self._known + gram.windows, carried)
        damping = floor.damping[floor.line_bins].astype(np.float32)
        damp_bins(fresh, floor.line_bins, damping)
        raised = np.ones(len(self._cells), np.float32)
        line_gain, raised[carried:] = self._gain.follow(gains, loud)
        overloaded = raised > _OVERLOAD_RISE
        overloaded[carried:] |= clipped & loud
        finder = Finder(self._cells, self._tiling, self._tails, floor, self._gap_windows)
        boxes = finder.run(line_gain, raised)

        usable = alive if self._gain.stays_loud else alive & ~widen(loud)
        free_sums, free = self._noise(finder, floor, sums.astype(float), usable)
        share = float(free.sum()) / (gram.size * gram.windows)
        if finder.probes is not None and share > 0.5 and not overloaded.any():
            self._tails.learn(finder.probes, floor.usual_windows if learn else math.inf, share)
        if learn:
            doubted = np.zeros(gram.size, bool)
            for box in finder.swells:
                doubted[box.bins] |= box.windows > gram.windows / 2 and not overloaded.any()
            means = (sums - np.count_nonzero(~alive)) / np.count_nonzero(alive)
            floor.learn(means, free_sums, free, doubted, int(np.count_nonzero(usable)))
        self._blank_for_the_next(boxes, overloaded)
        boxes = [box for box in boxes if box.rows.stop > carried or box.score >= CLAIM_SCORE]
        boxes = [replace(box, over_bins=box.over_bins / floor.damping[box.bins]) for box in boxes]
        return boxes, overloaded

    def _blank_for_the_next(self, boxes: list[Box], overloaded: Mask) -> None:
        """Ghosts are known by their parent, which the next epoch will no longer see."""
        first = max(self._carried, len(self._cells) - self._carried)
        blank = overloaded[first:]
        for box in boxes:
            blank = blank | (box.over_time[first:] > self._spectrogram.size)
        self._cells[first:][blank] = 1

    def _noise(
        self, finder: Finder, floor: Floor, sums: Floats, usable: Mask
    ) -> tuple[Floats, Floats]:
        """Each bin's sum over the windows of this epoch that hold noise, and their number."""
        if not finder.claimed and usable.all():
            return sums, np.full(len(sums), float(len(usable)))
        count = int(np.count_nonzero(usable))
        if not count:
            return np.zeros(len(sums)), np.zeros(len(sums))
        free = count - finder.claimed_windows(np.append(np.zeros(self._carried, bool), usable))
        excess = (usable.astype(np.float32) @ self._cells[self._carried :] - count) / floor.damping
        return np.where(free < len(usable), np.maximum(free + excess, 0), sums), free

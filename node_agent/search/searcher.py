"""One radio's search, free of I/O: epochs in, views out."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import binary_propagation

from bandwatch.arrays import Mask
from bandwatch.emissions.sightings import View
from bandwatch.settings import Settings
from node_agent.noise.capture import Capture
from node_agent.search import first_floor
from node_agent.search.cells import Spectrogram
from node_agent.search.floor import Floor
from node_agent.search.following import Follower
from node_agent.search.frame import Frame
from node_agent.search.views import Viewer
from node_agent.sensing.energies import Input, Spectra, inspect_input
from sdr.source import Iq

# The search starts once it has this many windows, or half a second.
_FIRST_WINDOWS, _FIRST_S = 64, 0.5
# Priming keeps no more samples than this, and searches this many of its epochs.
_PRIMING_SAMPLES, _PRIMING_EPOCHS = 2**22, 32
# What is on for the first of these shares of the first windows, and in the last of them, is
# standing. Its territory is what it uses for the second.
_ALWAYS, _OFTEN = 0.9, 0.2


class Searcher:
    """Searches one tuning's epochs for emissions. It learns the noise as it goes."""

    def __init__(self, settings: Settings, capture: Capture) -> None:
        self._spectrogram = gram = Spectrogram(capture)
        self._epoch_s, self._hopping = capture.profile.epoch_s, capture.profile.visits is not None
        self._frame = Frame(capture, gram)
        self._viewer = Viewer(settings.search, capture, gram, self._frame.carried)
        self.floor: Floor | None = None
        self._early: list[Iq] = []
        self._next: int | None = None

    def prime(self, epochs: Iterable[Iq]) -> None:
        """Learn the noise from a recording's first epochs, so that those can be searched too.

        It stops reading after about four million samples, and forgets any earlier search.
        """
        kept: list[Iq] = []
        silent_start = False
        for iq in epochs:
            if inspect_input(iq).fault:
                silent_start |= not kept
            elif self._spectrogram.windows:
                kept.append(self._spectrogram.cut(iq).copy())
                if len(kept) * iq.size >= 2 * _PRIMING_SAMPLES:
                    break
        self._start(kept, after_silence=silent_start)

    def search(self, epoch: int, iq: Iq, spectra: Spectra | None, converter: Input) -> View | None:
        """The view of one epoch, given as [L, window, 2], or None if it cannot be searched.

        `spectra` is what `capture.analyse` made of it. Without that, the search does its own FFT.
        """
        gram, frame = self._spectrogram, self._frame
        if converter.fault or not gram.windows:
            return None
        iq = gram.cut(iq)
        if self.floor is None:
            enough = min(_FIRST_WINDOWS, max(_FIRST_S / gram.window_s, first_floor.FEWEST_WINDOWS))
            if (len(self._early) + 1) * gram.windows >= enough:
                self._start([*self._early, iq])
                spectra = None
            else:
                self._early.append(iq.copy())
        if (floor := self.floor) is None:
            return None
        if epoch != self._next or self._hopping:
            frame.restart()
        self._next, follower = None, self._follower
        if (fallen := frame.fill(iq, gram.power(iq, spectra), floor)) is None:
            return None
        self._next = epoch + 1
        follower.release(fallen)
        return follower.view(frame.boxes(iq, converter, floor, follower.signals), iq)

    def _start(self, epochs: list[Iq], *, after_silence: bool = False) -> None:
        gram, frame = self._spectrogram, self._frame
        self._early, self._next, self.floor = [], None, None
        gram.avoid(np.zeros(gram.size, bool))
        if measured := first_floor.measure(gram, epochs, frame.cells):
            self.floor = floor = Floor(*measured, gram.windows, self._epoch_s)
            gram.avoid(floor.covered)
            frame.forget_gain()
            always = self._find_standing(epochs[:: len(epochs) // -_PRIMING_EPOCHS][::-1], floor)
            # What follows a squelched silence has a start.
            self._follower = Follower(frame, self._viewer, floor, None if after_silence else always)

    def _find_standing(self, epochs: list[Iq], floor: Floor) -> Mask:
        """The bins that hold a signal all through these epochs. The floor forgets its lines."""
        gram, frame = self._spectrogram, self._frame
        boxed, lined = np.zeros((2, gram.size))
        for iq in epochs:
            frame.restart()
            lined += (last := floor.lines > floor.noise) / len(epochs)
            if frame.fill(iq, gram.power(iq, None), floor) is None:
                continue
            for box in frame.boxes(iq, inspect_input(iq), floor, (), learn=False):
                band = slice(max(int(box.low) - 1, 0), int(box.high) + 2)
                boxed[band] += box.sure * box.windows / (len(epochs) * gram.windows)
                last[band] |= box.stop >= frame.stop - frame.hold
        always: Mask = last & ((boxed + lined >= _ALWAYS) | floor.covered)
        used = binary_propagation(always, mask=boxed > _OFTEN) & (boxed > _OFTEN)
        floor.forget(binary_propagation(used & (floor.lines > 0), mask=floor.lines > 0))
        return always

"""Step 7: from a frame's signals to the epoch's view, in seconds and hertz."""

import math
from collections.abc import Sequence

from bandwatch.emissions.coincidence import CRYSTAL_ERROR
from bandwatch.emissions.marks import Marks
from bandwatch.emissions.sameness import BRIEF_WINDOWS
from bandwatch.emissions.sightings import MAX_SCORE, MAX_SNR_DB, STANDING_REPEAT_S, Sighting, View
from bandwatch.settings.search import Search
from bandwatch.units import to_db
from node_agent.noise.capture import Capture
from node_agent.search.boxes import Box
from node_agent.search.cells import Spectrogram
from node_agent.search.crowd import BusyRegion
from node_agent.search.segments import VOICE_HZ
from node_agent.search.signals import Signal

# A line between two bins may be placed this many bins from its frequency.
_SPUR_BINS = 1.5
# The taper makes a bare carrier this wide, which is taken out of a stated width. None is
# narrower than the taper's noise bandwidth.
_TAPER_BINS, _LEAST_BINS = 3.0, 1.5
# A standing signal is told early once it has grown so many times as wide.
_GROWN = 1.25


class Viewer:
    """Chooses what goes into each view, by the user's marks and by strength."""

    def __init__(self, search: Search, capture: Capture, gram: Spectrogram, carried: int) -> None:
        self._spectrogram, self._carried = gram, carried
        self._epoch_s, self._centre_hz = capture.profile.epoch_s, capture.setup.centre_hz
        self._digits = max(1 - math.floor(math.log10(gram.window_s)), 3)
        edge_hz = math.ceil(capture.profile.rate_hz / 2)
        self._span = View(
            centre_hz=self._centre_hz, low_hz=-edge_hz, high_hz=edge_hz, bins=gram.size
        )
        # A spur moves with the node's crystal, and a transmitter does not.
        self._spurs = Marks(search.spurs, _SPUR_BINS * gram.bin_hz)
        error_hz = CRYSTAL_ERROR * (self._centre_hz or 0)
        self._transmitters = Marks(search.transmitters, max(error_hz, gram.bin_hz))

    def view(
        self,
        signals: Sequence[Signal],
        gone: Sequence[Signal],
        busy: BusyRegion | None,
        left_out: int,
    ) -> View:
        """What is new of these signals. Marked transmitters come first, and then the strongest."""
        listed = [(self._farewell(each), each) for each in gone if each.told_width]
        for signal in signals:
            signal.due_s -= self._epoch_s
            if self._has_news(signal) and not (signal.told_width and signal in gone):
                listed.append((self._sighting(signal), signal))
                signal.told_width = signal.whole.width * signal.standing
                signal.due_s = STANDING_REPEAT_S * (signal.standing and signal.settled)
        for each in gone:
            each.told_width = each.due_s = 0
        listed.sort(key=lambda p: (not self.is_wanted(p[1].whole), -p[0].score, -p[1].shape.power))
        sightings = [self._sighting(Signal(busy.box))] if busy else []
        sightings += [sighting for sighting, _ in listed]
        view = self._span.filled(sightings, {0: round(busy.duty, 3)} if busy else None)
        return view.model_copy(update={"omitted": view.omitted + left_out}) if left_out else view

    def _has_news(self, signal: Signal) -> bool:
        box, told_to = signal.whole, max(self._carried - BRIEF_WINDOWS, signal.seen_to or 0)
        due = signal.due_s < 0 or 0 < _GROWN * signal.told_width < box.width
        if not (due and signal.now and signal.now.stop > told_to):
            return False
        return not (box.is_dc(self._spectrogram.size) or self._is_marked(self._spurs, box))

    def _sighting(self, signal: Signal) -> Sighting:
        """A young signal is told from its start, as more of it may have come to light."""
        now, start, duty = signal.latest, signal.whole.start, signal.whole.duty
        if signal.settled:
            start = self._carried if signal.standing else min(signal.seen_to or 0, self._carried)
            duty = now.duty
        return self._placed(signal, start, now.stop, duty, now.score)

    def _farewell(self, signal: Signal) -> Sighting:
        """A standing signal's last sighting has no duration."""
        return self._placed(signal, signal.whole.stop, signal.whole.stop, 1, MAX_SCORE)

    def _placed(self, signal: Signal, start: int, stop: int, duty: float, score: float) -> Sighting:
        gram, box, edge_hz = self._spectrogram, signal.whole, self._span.high_hz
        # A host takes nothing from over a second before the epoch.
        start = max(start, self._carried - int(1 / gram.window_s))
        # A voice leaves most of its power near the carrier, so a narrow signal's fringe counts too.
        width = box.width
        if not (box.shape.rough or signal.line):
            width = max(width, min(box.extent, VOICE_HZ / gram.bin_hz + _TAPER_BINS / 2))
            width = math.sqrt(max(width**2 - _TAPER_BINS**2, _LEAST_BINS**2))
        return Sighting(
            round((start - self._carried) * gram.window_s, self._digits),
            round(max(stop - start, 0) * gram.window_s, self._digits),
            min(max(round(self._offset_hz(box)), -edge_hz), edge_hz),
            min(max(round(width * gram.bin_hz), 1), 2 * edge_hz),
            round(min(to_db(signal.shape.power * duty / width), MAX_SNR_DB), 1),
            MAX_SCORE if signal.standing else round(score, 1),
            signal.standing,
        )

    def _offset_hz(self, box: Box) -> float:
        gram = self._spectrogram
        return (box.middle - 0.5 - gram.size // 2) * gram.bin_hz

    def _is_marked(self, marks: Marks, box: Box) -> bool:
        return self._centre_hz is not None and marks.holds(
            self._centre_hz + self._offset_hz(box), box.width * self._spectrogram.bin_hz
        )

    def is_wanted(self, box: Box) -> bool:
        """Whether the user has named a transmitter there."""
        return self._is_marked(self._transmitters, box)

"""From an epoch's boxes and the standing lines to its view, in seconds and hertz."""

import math

from bandwatch.emissions.coincidence import CRYSTAL_ERROR
from bandwatch.emissions.marks import Marks
from bandwatch.emissions.sightings import MAX_SCORE, MAX_SNR_DB, Sighting, View
from bandwatch.settings.search import Search
from bandwatch.units import to_db
from node_agent.noise.capture import Capture
from node_agent.search.boxes import Box
from node_agent.search.cells import Spectrogram
from node_agent.search.finding import CLAIM_SCORE
from node_agent.search.floor import Floor
from node_agent.search.standing import Line, Standing

# Places in a crowded view that standing lines keep, after as many boxes.
_LINES_FIRST = 8
# A narrow box on the centre is the receiver's DC. So is a brief one, which lost samples leave.
_DC_WINDOWS, _BRIEF_DC_BINS = 3, 64
# A line between two bins may be placed this many bins from its frequency.
_SPUR_BINS = 1.5


class Viewer:
    """Chooses what goes into each view, by the user's marks and by strength."""

    def __init__(self, search: Search, capture: Capture, gram: Spectrogram, carried: int) -> None:
        self._spectrogram, self._carried = gram, carried
        self._epoch_s, self._centre_hz = capture.profile.epoch_s, capture.setup.centre_hz
        edge_hz = math.ceil(capture.profile.rate_hz / 2)
        self._span = View(
            centre_hz=self._centre_hz, low_hz=-edge_hz, high_hz=edge_hz, bins=gram.size
        )
        # A spur moves with the node's crystal, and a transmitter does not.
        self._spurs = Marks(search.spurs, _SPUR_BINS * gram.bin_hz)
        error_hz = CRYSTAL_ERROR * (self._centre_hz or 0)
        self._transmitters = Marks(search.transmitters, max(error_hz, gram.bin_hz))
        self._standing = Standing(self._is_ignored, self._is_wanted)

    def view(self, boxes: list[Box], floor: Floor) -> View:
        """Marked transmitters come first, then the strongest, and the weak after standing lines."""
        boxes = [box for box in boxes if not self._is_ignored(box)]
        boxes.sort(key=lambda box: (not self._is_wanted(box), -box.score, -box.power))
        lines = self._standing.due(floor, self._epoch_s)
        strong = sum(box.score >= CLAIM_SCORE for box in boxes)
        order: list[Box | Line] = [*boxes[:strong], *lines[_LINES_FIRST:], *boxes[strong:]]
        order[_LINES_FIRST:_LINES_FIRST] = lines[:_LINES_FIRST]
        view = self._span.filled([self._sighting(each) for each in order])
        for each in order[: len(view.sightings)]:
            if isinstance(each, Line):
                self._standing.told(each)
        return view

    def _sighting(self, found: Box | Line) -> Sighting:
        gram = self._spectrogram
        if isinstance(found, Line):
            box, score = found.box, MAX_SCORE
            start_s, duration_s = 0.0, 0.0 if found.gone else self._epoch_s
        else:
            box, score = found, found.score
            start_s = (box.rows.start - self._carried) * gram.window_s
            duration_s = box.windows * gram.window_s
        digits = max(1 - math.floor(math.log10(gram.window_s)), 3)
        edge_hz = self._span.high_hz
        return Sighting(
            round(start_s, digits),
            round(duration_s, digits),
            min(max(round(self._offset_hz(box)), -edge_hz), edge_hz),
            min(max(round(box.width * gram.bin_hz), 1), 2 * edge_hz),
            round(min(to_db(box.power / box.width), MAX_SNR_DB), 1),
            round(score, 1),
            isinstance(found, Line),
        )

    def _offset_hz(self, box: Box) -> float:
        gram = self._spectrogram
        return (box.middle - 0.5 - gram.size // 2) * gram.bin_hz

    def _is_marked(self, marks: Marks, box: Box) -> bool:
        return self._centre_hz is not None and marks.holds(
            self._centre_hz + self._offset_hz(box), box.width * self._spectrogram.bin_hz
        )

    def _is_wanted(self, box: Box) -> bool:
        return self._is_marked(self._transmitters, box)

    def _is_ignored(self, box: Box) -> bool:
        off_centre = abs(self._offset_hz(box)) / self._spectrogram.bin_hz
        if box.peak == self._spectrogram.size // 2 and box.over_bins.max() > box.power / 2:
            return True
        brief = len(box.over_time) > 1 and box.windows <= _DC_WINDOWS
        if brief and off_centre <= 1 + box.width / 4 and box.width <= _BRIEF_DC_BINS:
            return True
        return self._is_marked(self._spurs, box)

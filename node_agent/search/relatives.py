"""Which boxes of an epoch are parts or ghosts of a stronger one, and not transmissions."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bandwatch.arrays import Floats, Mask
from node_agent.search.boxes import Box, merged, spanning
from node_agent.search.finding import CLAIM_SCORE
from sdr.source import Iq

# The most power, as a share of its parent's, that each kind of ghost has. Hard clipping puts a
# third harmonic at a ninth.
_GHOST, _IMAGE, _SPLATTER, _OVERLOAD = 0.01, 0.03, 0.1, 0.25
# Impulses during a strong signal look like an overload too, but in fewer windows than this share.
_OVERLOADED_ROWS = 0.15
# Boxes this close that start and stop together are one transmission.
_NEAR_HZ = 20e3
# A part with this share of its parent's power widens the box. A weaker one is only dropped.
_PEER = 0.2
# The tones of FSK are no further apart than this, and are compared over this many samples.
_MAX_SHIFT_HZ, _TONE_SAMPLES = 250e3, 16_384
# Their powers correlate negatively, by this many deviations of chance or else by this much.
_TONE_DEVIATIONS, _TONE_CORRELATION = 4.5, 0.7
# Under this score a box can have been there for a while without being seen.
_FAINT_SCORE = 12.0
# The strongest boxes are tried as parents, and this many pairs an epoch as tones.
_MOST_PARENTS, _MOST_TONE_TESTS = 32, 8


class Relatives:
    """Sorts each epoch's boxes into transmissions. It remembers the last epoch's verdicts."""

    def __init__(self, size: int, bin_hz: float, carried: int, gap_windows: int) -> None:
        self._size, self._bin_hz, self._carried = size, bin_hz, carried
        self._gap_windows = gap_windows
        self.forget()

    def forget(self) -> None:
        self._own: dict[Box, int] = {}
        """The main parts of what was still on as the last epoch ended, with their first rows."""
        self._families: list[list[Box]] = []
        """All the boxes of each of those transmissions."""

    def sort(self, boxes: Sequence[Box], iq: Iq, overloaded: Mask) -> list[Box]:
        """One box for each transmission. `overloaded` marks the rows that a signal overloads."""
        self._iq, self._overloaded, self._tone_tests = iq, overloaded, _MOST_TONE_TESTS
        self._boxes = sorted(boxes, key=lambda box: (box.score < CLAIM_SCORE, -_loudness(box)))
        families: dict[Box, list[Box]] = {}
        for box in self._boxes:
            parents = [each for each in families if each.score >= CLAIM_SCORE][:_MOST_PARENTS]
            parent = next((p for p in parents if self._belongs(box, p, families[p])), None)
            families.setdefault(parent or box, []).append(box)
        wholes = {parent: _merged(family) for parent, family in families.items()}
        end = len(overloaded)
        going = [
            parent
            for parent, whole in wholes.items()
            if parent.score >= CLAIM_SCORE and whole.rows.stop >= end - self._gap_windows
        ]
        began = {each: self._began(wholes[each]) - (end - self._carried) for each in going}
        self._own = {peer: began[each] for each in going for peer in _peers(families[each])}
        self._families = [families[each] for each in going]
        return list(wholes.values())

    def _belongs(self, box: Box, parent: Box, family: list[Box]) -> bool:
        slack = 2 + parent.windows // 10
        first = min(each.rows.start for each in family)
        last = max(each.rows.stop for each in family)
        share = box.power / max(float(parent.over_time[box.rows].mean()), parent.power)
        if self._is_overload(box, parent, share):
            return True
        shared = min(box.rows.stop, last + slack) - max(box.rows.start, first - slack)
        if shared < 0.7 * box.windows:
            return False
        if self._were_one(box, parent):
            return True
        if self._is_ghost(box, parent, share):
            return True
        touching = any(self._gap(box.bins, each.skirts) <= 2 + box.width / 4 for each in family)
        if touching and share < _SPLATTER:
            return True
        # The weaker of two comes into sight later.
        lead = slack if share > _PEER else max(slack, self._gap_windows)
        together = -slack <= self._began(box) - min(self._began(parent), first) <= lead
        together &= abs(box.rows.stop - last) <= lead
        if box.score < _FAINT_SCORE and not self._goes_on(box):
            together |= touching or box.windows > parent.windows / 2
        return together and (touching or self._are_one(box, parent, share))

    def _were_one(self, box: Box, parent: Box) -> bool:
        """Whether both go on from one transmission of the last epoch."""
        return self._is_early(box) and any(
            any(_meet(box, each) and each.power > _SPLATTER * box.power for each in family)
            and any(_meet(parent, each) for each in _peers(family))
            for family in self._families
        )

    def _are_one(self, box: Box, parent: Box, share: float) -> bool:
        """Whether two boxes that start and stop together come from one transmitter."""
        if self._gap(box.bins, parent.bins) * self._bin_hz <= _NEAR_HZ:
            return True
        mirror = (2 * parent.middle - box.middle) % self._size
        if share < 0.5 and any(
            abs(each.middle - mirror) <= 2 + box.width / 2 and 1 / 3 < each.power / box.power < 3
            for each in self._boxes
            if each is not box
        ):
            return True
        shift_hz = abs(box.middle - parent.middle) * self._bin_hz
        if shift_hz > _MAX_SHIFT_HZ or box.score < CLAIM_SCORE or not self._tone_tests:
            return False
        self._tone_tests -= 1
        first = max(box.rows.start, parent.rows.start, self._carried) - self._carried
        last = max(min(box.rows.stop, parent.rows.stop) - self._carried, 0)
        return _alternate(self._iq[first:last], box, parent)

    def _is_overload(self, box: Box, parent: Box, share: float) -> bool:
        """A receiver in overload makes ghosts anywhere, which need not even follow their parent."""
        overloaded = max(self._overloaded[each.rows].mean() for each in (parent, box))
        if not self._overloaded[parent.rows].any() or overloaded < _OVERLOADED_ROWS:
            return False
        if self._is_older(box, parent):
            return False
        first, last = parent.rows.start - self._gap_windows, parent.rows.stop + self._gap_windows
        shared = min(box.rows.stop, last) - max(box.rows.start, first)
        weaker = share < _OVERLOAD or _loudness(box) < _SPLATTER * _loudness(parent)
        return weaker and shared >= box.windows / 2

    def _is_older(self, box: Box, parent: Box) -> bool:
        """Whether it was a transmission in its own right before this epoch."""
        return self._goes_on(box) and box.windows > 2 and not _meet(box, parent)

    def _is_ghost(self, box: Box, parent: Box, share: float) -> bool:
        mirrored = self._gap(box.bins, _mirror(parent.bins, self._size)) <= 1
        if mirrored and share < _IMAGE:
            return True
        if share >= _GHOST or self._is_older(box, parent):
            return False
        # A ghost follows its parent, so it is there whenever the parent is. Splatter comes with
        # the parent's edges instead.
        drive = parent.over_time
        around = drive[max(box.rows.start - 1, 0) : box.rows.stop + 1]
        if around.min() < around.max() / 4 and box.windows <= 3 + parent.windows // 10:
            return True
        outside = np.zeros(len(drive), bool)
        outside[parent.rows] = True
        outside[box.rows] = False
        if (elsewhere := float(drive[outside].sum())) < 0.25 * drive[box.rows].sum():
            return True
        expected = box.power * box.windows * elsewhere / max(float(drive[box.rows].sum()), 1e-9)
        noise = (outside.sum() * len(box.over_bins)) ** 0.5
        return bool(
            box.over_time[outside].sum() > min(0.3 * expected, max(4 * noise, 0.1 * expected))
        )

    def _is_early(self, box: Box) -> bool:
        return box.rows.start <= self._carried + self._gap_windows + box.windows // 4

    def _began(self, box: Box) -> int:
        """Its first row, which lies in an earlier epoch if it continues a transmission."""
        if not self._is_early(box):
            return box.rows.start
        return min([box.rows.start] + [row for each, row in self._own.items() if _meet(box, each)])

    def _goes_on(self, box: Box) -> bool:
        return self._began(box) < box.rows.start

    def _gap(self, one: slice, other: slice) -> int:
        """The bins between two bands, the short way round."""
        direct = max(one.start - other.stop, other.start - one.stop)
        return min(direct, self._size - max(one.stop, other.stop) + min(one.start, other.start))


def _loudness(box: Box) -> float:
    return box.power * box.windows


def _meet(one: Box, other: Box) -> bool:
    return one.bins.start <= other.bins.stop and other.bins.start <= one.bins.stop


def _mirror(bins: slice, size: int) -> slice:
    centre = size // 2
    return slice(2 * centre - bins.stop + 1, 2 * centre - bins.start + 1)


def _peers(family: list[Box]) -> list[Box]:
    """The parent, and those of its parts that hold a fair share of the energy."""
    parent, least = family[0], _PEER * _loudness(family[0])
    return [parent] + [b for b in family[1:] if b.score >= CLAIM_SCORE and _loudness(b) >= least]


def _merged(family: list[Box]) -> Box:
    parent, peers = family[0], _peers(family)
    if len(peers) == 1:
        return parent
    rows = spanning([box.rows for box in peers])
    over_time = np.sum([box.over_time for box in peers], axis=0)
    return merged(peers, rows.stop - rows.start, over_time, parent.skirts)


def _alternate(iq: Iq, one: Box, other: Box) -> bool:
    """Whether one band is on while the other is off, as the two tones of FSK are."""
    size = iq.shape[1]
    samples = iq.reshape(-1, 2)[:_TONE_SAMPLES].astype(float).view(complex)[:, 0]
    if len(samples) < 256:
        return False
    spectrum, scale = fft.fftshift(fft.fft(samples - samples.mean())), len(samples) / size
    shift = abs(one.middle - other.middle)
    # The symbol rate is not known, so bands from the boxes' own width to the shift are tried.
    for width in (shift, shift / 4, min(2 * max(one.width, other.width), shift)):
        if (count := int(width * scale)) >= 32:
            a, b = (_envelope(spectrum, (box.middle - 0.5) * scale, count) for box in (one, other))
            lags = fft.irfft(a * b.conj(), count)
            scale_ab = np.sqrt(np.vdot(a, a).real * np.vdot(b, b).real) * 2 / count
            # The other lags show what chance gives, unless the data repeat.
            if lags[0] < -min(_TONE_DEVIATIONS * lags.std(), _TONE_CORRELATION * scale_ab):
                return True
    return False


def _envelope(spectrum: Floats, middle: float, count: int) -> Floats:
    """The spectrum of one band's power, without the slowest changes, which both tones share."""
    band = spectrum.take(np.arange(count) + round(middle - count / 2), mode="wrap")
    changes = fft.rfft(np.abs(fft.ifft(band)) ** 2)
    changes[:3] = 0
    return changes

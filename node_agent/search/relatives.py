"""Which boxes of an epoch are parts or ghosts of a stronger one, and not transmissions."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from node_agent.noise.bins import Mask
from node_agent.search.boxes import Box
from node_agent.search.finding import CLAIM_SCORE
from node_agent.sensing.energies import Floats
from sdr.source import Iq

# The most power, as a share of its parent's, that each kind of ghost has. Hard clipping puts a
# third harmonic at a ninth.
_GHOST, _IMAGE, _SPLATTER, _CLIPPED = 0.01, 0.03, 0.1, 0.25
# Boxes this close that start and stop together are one transmission.
_NEAR_HZ = 20e3
# A part with this share of its parent's power widens the box. A weaker one is only dropped.
_PEER = 0.2
# The tones of FSK are no further apart than this, and are compared over this many samples.
_MAX_SHIFT_HZ, _TONE_SAMPLES = 250e3, 16_384
# Under this score a box can have been there for a while without being seen.
_FAINT_SCORE = 12.0
# The strongest boxes are tried as parents, and this many pairs an epoch as tones.
_MOST_PARENTS, _MOST_TONE_TESTS = 32, 8


class Relatives:
    """Sorts each epoch's boxes into transmissions. It remembers the last epoch's verdicts."""

    def __init__(self, size: int, bin_hz: float, carried: int) -> None:
        self._size, self._bin_hz, self._carried = size, bin_hz, carried
        self.forget()

    def forget(self) -> None:
        self._own: list[Box] = []
        """The transmissions that were still on at the end of the last epoch."""
        self._parts: list[tuple[Box, Box]] = []
        """The same for parts, each with its parent."""

    def sort(self, boxes: Sequence[Box], iq: Iq, clipped: Mask) -> list[Box]:
        """One box for each transmission. `clipped` has a value for each row of the cells."""
        self._iq, self._clipped, self._tone_tests = iq, clipped, _MOST_TONE_TESTS
        self._boxes = sorted(boxes, key=lambda box: (box.score < CLAIM_SCORE, -_loudness(box)))
        families: dict[Box, list[Box]] = {}
        for box in self._boxes:
            parents = [each for each in families if each.score >= CLAIM_SCORE][:_MOST_PARENTS]
            parent = next((p for p in parents if self._belongs(box, p, families[p])), None)
            families.setdefault(parent or box, []).append(box)
        merged = {parent: _merged(family) for parent, family in families.items()}
        going = [
            p for p in families if p.score >= CLAIM_SCORE and merged[p].rows.stop > len(clipped) - 3
        ]
        self._own = going
        self._parts = [(part, parent) for parent in going for part in families[parent][1:]]
        return list(merged.values())

    def _belongs(self, box: Box, parent: Box, family: list[Box]) -> bool:
        slack = 2 + parent.windows // 10
        first = min(each.rows.start for each in family)
        last = max(each.rows.stop for each in family)
        shared = min(box.rows.stop, last + slack) - max(box.rows.start, first - slack)
        if shared < 0.7 * box.windows:
            return False
        if any(_meet(box, a) and _meet(parent, b) for a, b in self._parts):
            return True
        share = box.power / max(float(parent.over_time[box.rows].mean()), parent.power / 4)
        if self._is_ghost(box, parent, share):
            return True
        touching = any(self._gap(box.bins, each.skirts) <= 2 + box.width / 4 for each in family)
        if touching and share < _SPLATTER:
            return True
        together = abs(box.rows.start - first) <= slack and abs(box.rows.stop - last) <= slack
        if box.score < _FAINT_SCORE:
            together |= box.windows > parent.windows / 2
        elif self._goes_on(parent) != self._goes_on(box):
            together = False
        if touching and (together or box.score < _FAINT_SCORE):
            return True
        if self._goes_on(box) and self._goes_on(parent) and self._apart_before(box, parent):
            return False
        return together and self._are_one(box, parent, share)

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

    def _is_ghost(self, box: Box, parent: Box, share: float) -> bool:
        mirrored = self._gap(box.bins, _mirror(parent.bins, self._size)) <= 1
        if mirrored and share < _IMAGE:
            return True
        clipped = self._clipped[box.rows].mean() > 0.25
        if share >= (_CLIPPED if clipped else _GHOST):
            return False
        if self._goes_on(box) and box.windows > 2:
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

    def _goes_on(self, box: Box) -> bool:
        """Whether it continues a transmission of the last epoch."""
        early = box.rows.start <= self._carried + 2 + box.windows // 4
        return early and any(_meet(box, each) for each in self._own)

    def _apart_before(self, box: Box, parent: Box) -> bool:
        return not any(_meet(box, each) and _meet(parent, each) for each in self._own)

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


def _merged(family: list[Box]) -> Box:
    """The parent, widened over those of its parts that hold a fair share of the energy."""
    parent = family[0]
    peers = [box for box in family if _loudness(box) >= _PEER * _loudness(parent)]
    rows = slice(min(box.rows.start for box in peers), max(box.rows.stop for box in peers))
    low, high = min(box.bins.start for box in peers), max(box.bins.stop for box in peers)
    if len(peers) == 1:
        return parent
    over_bins = np.zeros(high - low)
    for box in peers:
        own = slice(box.bins.start - low, box.bins.stop - low)
        over_bins[own] += box.over_bins * box.windows / (rows.stop - rows.start)
    over_time = np.sum([box.over_time for box in peers], axis=0)
    score = max(box.score for box in peers)
    return Box(rows, slice(low, high), over_time, over_bins, score, parent.skirts, parent.listed)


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
            # Keying switches both tones together, which must not hide how they alternate.
            on = a + b > np.mean(a + b) / 4
            if on.sum() < 32 or not a[on].std() * b[on].std():
                continue
            if np.corrcoef(a[on], b[on])[0, 1] < -0.3 - 3 / on.sum() ** 0.5:
                return True
    return False


def _envelope(spectrum: Floats, middle: float, count: int) -> Floats:
    band = spectrum.take(np.arange(count) + round(middle - count / 2), mode="wrap")
    power = np.abs(fft.ifft(band)) ** 2
    return power / max(power.mean(), 1e-300)

"""Step 6: which signals are another tone of a stronger one, or the receiver's ghost of it."""

from collections.abc import Sequence

import numpy as np

from bandwatch.arrays import Mask
from bandwatch.emissions.sameness import BRIEF_WINDOWS, SEAM_WINDOWS, longest_pause
from node_agent.search.boxes import Box
from node_agent.search.regions import LOBE_BINS
from node_agent.search.signals import Signal
from node_agent.search.splatter import HARMONIC, IMAGE, NARROWER, SIDEBAND, Splatter
from node_agent.search.swings import alternate, in_turn
from sdr.source import Iq

# The tones of FSK lie within this of each other. So many pairs in a frame are tested by samples.
_MOST_SHIFT_HZ, _MOST_TONE_TESTS = 250e3, 8
# A signal that has lasted so many times the longest pause has a territory.
_LONG_HOLDS = 20
# How far the sidebands of speech reach, and those of broadcast FM.
_SPEECH_HZ, _BROADCAST_HZ = 5e3, 75e3
# No receiver is free of ghosts this far under a signal.
_SPURIOUS = 1e-5
# A signal that overloads the receiver in this share of its windows has ghosts anywhere.
_OVERLOADED_SHARE = 0.15


class Ghosts:
    """Judges one frame's signals. `iq` is its epoch, and `overloaded` has each of its windows."""

    def __init__(self, splatter: Splatter, iq: Iq | None = None, overloaded: Mask | None = None):
        self._splatter, self._hold = splatter, splatter.hold
        self._iq, self._overloaded, self._tone_tests = iq, overloaded, _MOST_TONE_TESTS

    def independent(self, signals: Sequence[Signal], others: Sequence[Signal]) -> list[Signal]:
        """Those that belong to no stronger one, nor to the `others`, each with its other tones."""
        kept: list[Signal] = []
        parents, grown = list(others), False
        for signal in sorted(signals, key=_strength, reverse=True):
            start, stop = signal.whole.start - self._hold, signal.whole.stop + self._hold
            judged = parents if signal.now or not signal.settled else ()
            meeting = (p for p in judged if p.whole.start <= stop and start <= p.whole.stop)
            parent = next((p for p in meeting if self._belongs(signal, p)), None)
            if parent is None:
                kept.append(signal)
                parents += [signal] if signal.latest.sure else []
            elif parent not in others and self._is_peer(signal, parent):
                parent.absorb(signal)
                grown = True
            elif (box := signal.latest).sure and box.windows > 2 * BRIEF_WINDOWS:
                clear_image = not box.patchy and self._splatter.is_image(signal.whole, parent.whole)
                self._splatter.found += [] if clear_image else [box]
        # One that has grown may now reach another.
        return self.independent(kept, others) if grown else kept

    def _is_peer(self, signal: Signal, parent: Signal) -> bool:
        """Whether it counts for the parent's box. What lies round the spectrum's end cannot."""
        strong = signal.shape.power > SIDEBAND * parent.shape.power and signal.whole.sure
        return strong and abs(signal.whole.middle - parent.whole.middle) < self._splatter.size / 2

    def _belongs(self, signal: Signal, parent: Signal) -> bool:
        share = signal.shape.power / parent.shape.power
        if self._splatter.is_image(signal.whole, parent.whole):
            return True
        if parent.standing and not signal.standing and share > 1:
            return False
        if self._is_on_top(signal, parent.whole, share):
            return True
        if signal.settled or share > 1 / SIDEBAND:
            return False
        slack = SEAM_WINDOWS + min(parent.whole.windows // 10, self._hold)
        return signal.latest.lies_in_time_of(parent.whole, slack) and (
            self._is_modulation(signal, parent, share)
            or self._is_overload(signal.latest, parent, share)
            or self._is_in_territory(signal, parent, share)
            or self._is_keyed_with(signal, parent, share, slack)
        )

    def _is_on_top(self, signal: Signal, parent: Box, share: float) -> bool:
        """Whether it is the parent's click, or what is left of the parent between its pulses."""
        box, slack = signal.whole, longest_pause(self._hold, parent.windows)
        if box.on_windows <= BRIEF_WINDOWS:
            if parent.windows <= BRIEF_WINDOWS or share > 1 / SIDEBAND:
                slack = SEAM_WINDOWS
            meets = box.start <= parent.stop + slack and box.stop >= parent.start - slack
            # An oscillator that has just started is still on its way.
            return meets and self._splatter.gap(box, parent) <= box.width * (share > SIDEBAND)
        box = signal.latest if signal.settled else box
        if share > SIDEBAND or box.width > NARROWER * parent.width:
            slack = SEAM_WINDOWS
        centred = abs(box.middle - parent.middle) <= max(box.width / 4, 1)
        return centred and share < 1 and box.lies_in_time_of(parent, slack)

    def _is_modulation(self, signal: Signal, parent: Signal, share: float) -> bool:
        """Whether it is closer than any next channel, or is a faint line in a station's band."""
        apart_hz = abs(signal.whole.middle - parent.whole.middle) * self._splatter.bin_hz
        pilot = signal.line and apart_hz < _BROADCAST_HZ and share < IMAGE**2
        # A spur must not hide what comes and goes beside it.
        speech = (signal.line or not parent.line) and apart_hz < _SPEECH_HZ and share < IMAGE
        return speech or (pilot and not parent.line)

    def _is_overload(self, box: Box, parent: Signal, share: float) -> bool:
        """A receiver in overload makes ghosts anywhere, which need not even follow their parent."""
        if share > SIDEBAND or parent.standing:
            return False
        if share < _SPURIOUS and box.windows <= self._hold:
            return True
        rows = np.zeros(0) if self._overloaded is None else self._overloaded[parent.latest.rows]
        return bool(rows.sum() > _OVERLOADED_SHARE * len(rows))

    def _is_in_territory(self, signal: Signal, parent: Signal, share: float) -> bool:
        box, now, whole = signal.whole, signal.latest, parent.whole
        if (
            share >= 2
            or (parent.dim and not now.shape.rough)
            or not now.lies_in_time_of(whole, SEAM_WINDOWS)
        ):
            return False
        margin = min(whole.width / 8, LOBE_BINS)
        inside = whole.low - margin <= box.middle <= whole.high + margin and box.width < whole.width
        if inside and (now.windows <= self._hold or parent.uses(now)):
            return True
        # Only swings reach its fringe, and they come and go.
        fringe = whole.first - LOBE_BINS <= box.middle <= whole.bins.stop + LOBE_BINS
        fringe &= (
            parent.standing or whole.windows > _LONG_HOLDS * self._hold
        ) and self._splatter.may_swing(box, len(whole.energies))
        fleeting = box.windows <= 4 * self._hold or box.duty < 0.7 or (now.patchy and share < IMAGE)
        return fringe and fleeting and share < SIDEBAND

    def _is_keyed_with(self, signal: Signal, parent: Signal, share: float, slack: int) -> bool:
        """Whether they start and stop together, and more than chance would explain that."""
        box, whole, splatter = signal.whole, parent.whole, self._splatter
        apart, patchy = box.edges_apart(whole), signal.latest.patchy
        if parent.standing:
            return max(apart) <= slack and self._alternate(signal, parent)
        near = box.touches(whole) or splatter.is_near(box, whole)
        if near and share < HARMONIC and box.windows <= 2 * BRIEF_WINDOWS:
            return True
        # Short transmissions coincide by chance.
        harmonic = share < (HARMONIC if whole.windows > self._hold else HARMONIC / 10)
        # What is near the noise comes into sight late, and leaves early.
        faint = signal.shape.rough or (near and patchy and share < SIDEBAND)
        if sum(apart) <= SEAM_WINDOWS or (faint and 2 * box.windows > whole.windows):
            beside = near and (faint or not self._are_channels(box, whole))
            return harmonic or beside or self._alternate(signal, parent)
        if patchy and harmonic:
            return max(apart) <= max(slack, min(self._hold, whole.windows // 4))
        return max(apart) <= slack and (
            (near and share < HARMONIC) or self._alternate(signal, parent)
        )

    def _are_channels(self, one: Box, other: Box) -> bool:
        """Two that are long, modulated and clear of each other can do without each other."""
        going = one.stop >= self._splatter.rows.stop - SEAM_WINDOWS
        clear = min(one.width - 1, other.width - 1, 2 * self._splatter.gap(one, other)) > LOBE_BINS
        return clear and (going or one.windows > 4 * self._hold)

    def _alternate(self, signal: Signal, parent: Signal) -> bool:
        """Whether one is on while the other is off, as the tones of FSK are."""
        box, other, frame = signal.whole, parent.whole, self._splatter
        start = max(box.start, other.start, frame.rows.start) + 1
        stop = min(box.stop, other.stop) - 1
        shift_hz = abs(box.middle - other.middle) * frame.bin_hz
        weak = not box.sure or box.power < HARMONIC * other.power
        if shift_hz > _MOST_SHIFT_HZ or weak or stop - start <= BRIEF_WINDOWS:
            return False
        if in_turn(*(frame.powers(slice(start, stop), each.band) for each in (box, other))):
            return True
        if self._iq is None or not self._tone_tests or parent.standing:
            return False
        self._tone_tests -= 1
        first = frame.rows.stop - len(self._iq)
        return alternate(self._iq[max(start - first, 0) : max(stop - first, 0)], box, other)


def _strength(signal: Signal) -> tuple[bool, bool, float]:
    """A parent is sure and no mere click. Beyond a point, its age does not make it stronger."""
    windows = max(signal.latest.windows, min(signal.whole.windows, 256))
    return signal.latest.sure, signal.whole.windows > BRIEF_WINDOWS, signal.shape.power * windows

"""A survey's band, cut into hops that share one grid of FFT bins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from bandwatch.errors import InputError
from bandwatch.settings.fields import LOWEST_RADIO_HZ
from bandwatch.span import FLAT_OFFSET, USABLE_OFFSET
from bandwatch.units import format_hz, parse_hz

Band = str | Sequence[float | str]

MAX_HOPS, MAX_BINS = 20_000, 2**23
DEFAULT_DWELL_S = 0.1
LEAST_WINDOW, LEAST_WINDOWS, _USUAL_WINDOWS = 256, 64, 128
_MAX_DWELL_SAMPLES = 2**22
# The tuning alternates by this share of the rate to each side. What is on the air stays where it
# is, and the receiver's own DC and spurs move.
_SHIFT = 1 / 64
# Viewers like rows of equal length, which may take the last hop this share of itself past the band.
_OVERSHOOT = 0.05
_FORM = "write it as START:STOP, like 430M:440M"


def read_band(band: Band) -> tuple[float, float]:
    """The edges of `"430M:440M"` or of `(430e6, 440e6)`."""
    edges = band.split(":") if isinstance(band, str) else band
    if not isinstance(edges, Sequence) or len(edges) != 2:
        stepped = isinstance(edges, Sequence) and len(edges) == 3
        fix = f"{_FORM}; --window sets the step" if stepped else _FORM
        raise InputError(f"{str(band)[:40]!r} is not a band", fix)
    low_hz, high_hz = (parse_hz(str(edge)) for edge in edges)
    for edge, hz in zip(edges, (low_hz, high_hz), strict=True):
        if 0 < hz < LOWEST_RADIO_HZ and str(edge).strip()[-1].isdigit():
            raise InputError(f"{hz:.10g} is read as hertz", f"did you mean {hz:.10g}M?")
    if not 0 <= low_hz < high_hz:
        raise InputError("a band must rise from its start to its stop", _FORM)
    return low_hz, high_hz


@dataclass(frozen=True)
class Hop:
    """One capture's part of the band, in bins of the grid. Bin 0 is at the band's start."""

    first: int
    bins: int
    middle: int
    """The bin that its tunings lie about."""


@dataclass(frozen=True)
class Grid:
    """Where a survey tunes, and for how long it listens there."""

    start_hz: float
    stop_hz: float
    rate_hz: float
    window: int
    windows: int
    hops: tuple[Hop, ...]
    shift: int
    """How many bins each tuning lies from its hop's middle. 0 if the radio cannot be retuned."""

    @classmethod
    def of(cls, band: Band, rate_hz: float, window: int, dwell_s: float | None) -> Self:
        start_hz, stop_hz = read_band(band)
        windows = _windows(rate_hz, window, dwell_s)
        bins = math.ceil((stop_hz - start_hz) * window / rate_hz)
        count = math.ceil(bins / int(2 * FLAT_OFFSET * window))
        if count > MAX_HOPS or bins > MAX_BINS:
            raise InputError(
                f"the band takes {count:,} hops and {bins:,} bins, and the limits are "
                f"{MAX_HOPS:,} and {MAX_BINS:,}",
                "narrow it, raise --rate or lower --window",
            )
        each = math.ceil(bins / count)
        end = each * count if each * count - bins <= _OVERSHOOT * each else bins
        sizes = [(first, min(each, end - first)) for first in range(0, bins, each)]
        hops = tuple(Hop(first, size, first + size // 2) for first, size in sizes)
        return cls(start_hz, stop_hz, rate_hz, window, windows, hops, round(_SHIFT * window))

    def fixed_at(self, centre_hz: float | None) -> "Grid":
        """The grid for a radio that cannot be retuned, moved onto that radio's own bins."""
        fix = "survey a dongle, rtl_tcp or sim"
        if centre_hz is None:
            raise InputError("this radio's centre is unknown", f"give --centre, or {fix}")
        reach_hz = USABLE_OFFSET * self.rate_hz
        if not centre_hz - reach_hz <= self.start_hz < self.stop_hz <= centre_hz + reach_hz:
            low_hz, high_hz = math.ceil(centre_hz - reach_hz), math.floor(centre_hz + reach_hz)
            raise InputError(
                "this radio cannot be retuned, and the band is not within its capture",
                f"keep within {format_hz(low_hz)}:{format_hz(high_hz)}, or {fix}",
                code="out_of_range",
            )
        middle = math.floor((centre_hz - self.start_hz) / self.bin_hz)
        start_hz = centre_hz - middle * self.bin_hz
        hop = Hop(0, max(math.ceil((self.stop_hz - start_hz) / self.bin_hz), 1), middle)
        return Grid(start_hz, self.stop_hz, self.rate_hz, self.window, self.windows, (hop,), 0)

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.window

    @property
    def bins(self) -> int:
        return self.hops[-1].first + self.hops[-1].bins

    @property
    def dwell_s(self) -> float:
        return self.window * self.windows / self.rate_hz

    @property
    def window_s(self) -> float:
        return self.window / self.rate_hz

    def frequency_hz(self, at_bin: float) -> float:
        return self.start_hz + at_bin * self.bin_hz

    def shift_of(self, sweep: int, hop: int) -> int:
        return self.shift if (sweep + hop) % 2 else -self.shift

    def centre_hz(self, hop: int, shift: int) -> float:
        return float(round(self.frequency_hz(self.hops[hop].middle + shift)))

    def bins_of(self, offset_hz: float, width_hz: float) -> slice:
        """The bins of a capture that a box covers. There is always one."""
        middle, half = self.window // 2 + offset_hz / self.bin_hz, width_hz / self.bin_hz / 2
        first = min(max(math.ceil(middle - half), 0), self.window - 1)
        return slice(first, max(math.floor(middle + half), first) + 1)

    def kept(self, hop: int, shift: int) -> slice:
        """The bins of a capture that a hop answers for. At any shift they are the same hertz."""
        first = self.window // 2 - shift + self.hops[hop].first - self.hops[hop].middle
        return slice(first, first + self.hops[hop].bins)

    def shared_hz(self, hop: int) -> tuple[float, float]:
        """The spectrum that this hop and the next both see, at either shift."""
        reach = USABLE_OFFSET * self.window - self.shift
        lower, upper = self.hops[hop].middle, self.hops[hop + 1].middle
        return self.frequency_hz(upper - reach), self.frequency_hz(lower + reach)

    def kept_hz(self, hop: int) -> tuple[float, float]:
        first = self.hops[hop].first - 0.5
        high_hz = self.frequency_hz(first + self.hops[hop].bins)
        return self.frequency_hz(first), min(high_hz, self.stop_hz + self.bin_hz / 2)


def _windows(rate_hz: float, window: int, dwell_s: float | None) -> int:
    if window < LEAST_WINDOW:
        raise InputError(
            f"a survey needs {LEAST_WINDOW} bins to tell transmitters from the floor",
            f"give --window {LEAST_WINDOW} or more",
        )
    window_s, most = window / rate_hz, _MAX_DWELL_SAMPLES // window
    if dwell_s is None:
        return min(max(round(DEFAULT_DWELL_S / window_s), _USUAL_WINDOWS), most)
    if not LEAST_WINDOWS - 0.5 <= dwell_s / window_s <= most + 0.5:
        raise InputError(
            f"a visit holds from {LEAST_WINDOWS} to {most} windows",
            f"give a --dwell-s from {LEAST_WINDOWS * window_s:.4g} to {most * window_s:.4g}",
        )
    return min(max(round(dwell_s / window_s), LEAST_WINDOWS), most)

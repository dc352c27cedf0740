"""The transmitters that a scene lists: when each is on, the same for every node."""

import math
from typing import NamedTuple

from bandwatch.settings.sim import SimTransmitter
from bandwatch.simulation.streams import stream
from bandwatch.units import format_hz

# A carrier has no width, so its SNR is over the noise in this much.
CARRIER_NOISE_HZ = 1000.0


class Transmission(NamedTuple):
    """The truth about one stretch of time in which a transmitter was on."""

    transmitter: str
    start_s: float
    duration_s: float
    centre_hz: float
    width_hz: float


class Transmitter:
    """One listed transmitter. Any process can work out its timing at any time, from the seed."""

    def __init__(self, settings: SimTransmitter, seed: int, number: int) -> None:
        self.settings, self._seed = settings, seed
        self.centre_hz, self.width_hz = settings.frequency_hz, settings.width_hz
        self.name = settings.name or f"{format_hz(self.centre_hz)}:{format_hz(self.width_hz)}"
        self.label = f"transmitter {number}"
        """Names its random streams. Two transmitters may share a name, but never these."""

    @property
    def duty(self) -> float:
        """The share of the time for which it is on."""
        return self.settings.on_s / (self.settings.on_s + self.settings.off_s)

    def times_on(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The start and end of each transmission that touches this stretch of Unix time.

        Each period holds one: at its start, or with random timing anywhere in it.
        """
        timing = self.settings
        if not timing.off_s:
            return [(-math.inf, math.inf)]
        period_s, times = timing.on_s + timing.off_s, []
        first, last = (math.floor((at_s - timing.start_s) / period_s) for at_s in (start_s, end_s))
        for period in range(first, last + 1):
            on_s = timing.start_s + period * period_s
            if timing.timing == "random":
                on_s += stream(self._seed, self.label, "timing", period).random() * timing.off_s
            if on_s < end_s and on_s + timing.on_s > start_s:
                times.append((on_s, on_s + timing.on_s))
        return times

"""What is on the air: the same for every node that shares the settings and the seed."""

import functools
from dataclasses import dataclass, replace
from typing import Self

from bandwatch.channels import PlacedChannel, as_meant, place_channels
from bandwatch.settings import Settings
from bandwatch.settings.sim import Sim
from bandwatch.simulation.transmitters import Transmission, Transmitter


@dataclass(frozen=True)
class Scene:
    """The listed transmitters, and one that fills a channel and switches between epochs."""

    sim: Sim
    channel: PlacedChannel
    centre_hz: float = 0.0
    """The tuning that the channel's offset counts from."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """The source takes the first channel, which a radio may have to retune to hear."""
        rate_hz, home_hz = settings.radio.rate_hz, settings.radio.centre_hz
        first, centre_hz = settings.all_channels[:1], home_hz
        frequency_hz = first and as_meant(first[0], home_hz, rate_hz).frequency_hz
        if frequency_hz and abs(frequency_hz - home_hz) + first[0].width_hz / 2 > rate_hz / 2:
            centre_hz = frequency_hz
        alone = Settings(sensing=settings.sensing, channels=first)
        channel = place_channels(alone, rate_hz, centre_hz)[0]
        offset_hz = channel.offset_hz + (centre_hz - home_hz)
        return cls(settings.sim, replace(channel, offset_hz=offset_hz), home_hz)

    @functools.cached_property
    def transmitters(self) -> tuple[Transmitter, ...]:
        listed = enumerate(self.sim.transmitters)
        return tuple(Transmitter(each, self.sim.seed, number) for number, each in listed)

    def transmissions(self, start_s: float, end_s: float) -> list[Transmission]:
        """The truth about the listed transmitters, cut to this stretch of time."""
        return [
            Transmission(each.name, on_s, off_s - on_s, each.centre_hz, each.width_hz)
            for each in self.transmitters
            for whole in each.times_on(start_s, end_s)
            for on_s, off_s in [(max(whole[0], start_s), min(whole[1], end_s))]
        ]

    @property
    def has_source(self) -> bool:
        """Listed transmitters take the place of the channel's, unless its SNR is set too."""
        wanted = not self.sim.transmitters or "snr_db" in self.sim.model_fields_set
        return wanted and self.sim.on_s > 0

    @property
    def rate_hz(self) -> float:
        return self.channel.profile.rate_hz

    @property
    def epoch_samples(self) -> int:
        return self.channel.profile.window * self.channel.profile.windows

    def source_on(self, epoch: int) -> bool:
        """The truth. Each period starts with the off time."""
        if not self.has_source:
            return False
        middle_s = (epoch + 0.5) * self.channel.profile.epoch_s
        return middle_s % (self.sim.on_s + self.sim.off_s) >= self.sim.off_s

    @property
    def neighbour_period(self) -> int:
        """In samples. The neighbour is on for the second half of each."""
        return max(round(self.sim.neighbour_period_s * self.rate_hz), 2)

    @property
    def neighbour_offset_hz(self) -> float | None:
        """The centre of a neighbour as wide as the channel, on the side that has more room."""
        width_hz, gap_hz = self.channel.profile.width_hz, self.sim.neighbour_gap_hz
        spacing_hz = width_hz + (width_hz if gap_hz is None else gap_hz)
        offset_hz = self.channel.offset_hz
        elsewhere = abs(offset_hz) + width_hz / 2 > self.rate_hz / 2
        offset_hz += -spacing_hz if offset_hz > 0 else spacing_hz
        return offset_hz if elsewhere or abs(offset_hz) + width_hz / 2 <= self.rate_hz / 2 else None

"""What is on the air: the same for every node that shares the settings and the seed."""

from dataclasses import dataclass
from typing import Self

from bandwatch.channels import PlacedChannel, place_channels
from bandwatch.settings import Settings
from bandwatch.settings.sim import Sim


@dataclass(frozen=True)
class Scene:
    """A transmitter that fills one channel and switches on and off between epochs."""

    sim: Sim
    channel: PlacedChannel

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """The source takes the first channel."""
        radio = settings.radio
        return cls(settings.sim, place_channels(settings, radio.rate_hz, radio.centre_hz)[0])

    @property
    def rate_hz(self) -> float:
        return self.channel.profile.rate_hz

    @property
    def epoch_samples(self) -> int:
        return self.channel.profile.window * self.channel.profile.windows

    def source_on(self, epoch: int) -> bool:
        """The truth. Each period starts with the off time."""
        if not self.sim.on_s:
            return False
        middle_s = (epoch + 0.5) * self.channel.profile.epoch_s
        return middle_s % (self.sim.on_s + self.sim.off_s) >= self.sim.off_s

    @property
    def neighbour_offset_hz(self) -> float | None:
        """The centre of a neighbour as wide as the channel, on the side that has more room."""
        width_hz, gap_hz = self.channel.profile.width_hz, self.sim.neighbour_gap_hz
        spacing_hz = width_hz + (width_hz if gap_hz is None else gap_hz)
        offset_hz = self.channel.offset_hz
        offset_hz += -spacing_hz if offset_hz > 0 else spacing_hz
        return offset_hz if abs(offset_hz) + width_hz / 2 <= self.rate_hz / 2 else None

"""Everything that is on the air in the demo, whichever part of the simulator sends it."""

import math
from collections.abc import Iterator
from typing import Literal

from bandwatch.fixes import Position
from bandwatch.hopping import plan_hops
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch.simulation.places import position_of
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.transmitters import Transmission

SOURCE, NEIGHBOUR = "weak transmitter", "neighbour"
Use = Literal["free", "partly", "steadily"]

# Times since 1970 are good to less than this.
_ROUNDING_S = 1e-5


class Truth:
    """Says what was really sent, and from where."""

    def __init__(self, settings: Settings) -> None:
        self.scene, self.plan = Scene.of(settings), plan_hops(settings)
        self._profiles = {channel.name: channel.profile for channel in self.plan.channels}
        self.places: dict[str, Position | None] = {
            SOURCE: position_of(settings.sim),
            **{each.name: position_of(each.settings) for each in self.scene.transmitters},
        }

    def transmissions(self, start_s: float, end_s: float) -> list[Transmission]:
        """Cut to this stretch of time. The weak transmitter's come epoch by epoch."""
        others = [
            Transmission(name, max(on_s, start_s), min(off_s, end_s) - max(on_s, start_s), *band_hz)
            for name, on_s, off_s, band_hz in self._unlisted(start_s, end_s)
        ]
        every = self.scene.transmissions(start_s, end_s) + others
        return [each for each in every if each.duration_s > _ROUNDING_S]

    def _unlisted(
        self, start_s: float, end_s: float
    ) -> Iterator[tuple[str, float, float, tuple[float, float]]]:
        scene, profile = self.scene, self.scene.channel.profile
        band_hz = (scene.centre_hz + scene.channel.offset_hz, profile.width_hz)
        for epoch in range(profile.epoch_at(start_s), profile.epoch_at(end_s) + 1):
            if scene.source_on(epoch):
                yield SOURCE, profile.start_s(epoch), profile.start_s(epoch + 1), band_hz
        if "neighbour" in scene.sim.impairments and scene.neighbour_offset_hz is not None:
            band_hz = (scene.centre_hz + scene.neighbour_offset_hz, profile.width_hz)
            period_s = scene.neighbour_period / scene.rate_hz
            for period in range(math.floor(start_s / period_s), math.floor(end_s / period_s) + 1):
                yield NEIGHBOUR, (period + 0.5) * period_s, (period + 1) * period_s, band_hz

    def use(self, decision: Decision) -> Use:
        """Whether the channel held a transmission for the whole epoch, a part of it, or none."""
        profile, on_s = self._profiles[decision.channel], 0.0
        for each in self.transmissions(decision.start_s, decision.start_s + decision.duration_s):
            apart_hz = abs(each.centre_hz - (profile.frequency_hz or 0))
            if apart_hz < (each.width_hz + profile.width_hz) / 2:
                on_s += each.duration_s
        if on_s >= decision.duration_s - 4 * _ROUNDING_S:
            return "steadily"
        return "partly" if on_s else "free"

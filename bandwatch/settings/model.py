"""The whole settings file. Nodes and hosts can share one: each reads the tables that it needs."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bandwatch.errors import InputError
from bandwatch.settings.bands import Band, Hopping
from bandwatch.settings.broker import Broker
from bandwatch.settings.consensus import Consensus
from bandwatch.settings.events import Events
from bandwatch.settings.fields import Section
from bandwatch.settings.fusion import Fusion
from bandwatch.settings.locating import Locating
from bandwatch.settings.node import Node
from bandwatch.settings.radio import Gps, Radio
from bandwatch.settings.search import Search
from bandwatch.settings.sensing import Channel, Sensing
from bandwatch.settings.sim import Sim
from bandwatch.settings.web import Web

MAX_CHANNELS = 1000


class Settings(Section):
    """All settings, checked. Get them from `load_settings`."""

    version: Literal[1] = 1
    sensing: Sensing = Sensing()
    channels: tuple[Channel, ...] = Field(
        default=(),
        max_length=MAX_CHANNELS,
        examples=['[{frequency_hz = "433.96M", width_hz = "25k"}]'],
    )
    bands: tuple[Band, ...] = Field(
        default=(),
        max_length=MAX_CHANNELS,
        examples=['[{start_hz = "446M", stop_hz = "446.2M", raster_hz = "12.5k"}]'],
    )
    hopping: Hopping = Hopping()
    search: Search = Search()
    radio: Radio = Radio()
    gps: Gps = Gps()
    sim: Sim = Sim()
    node: Node = Field(default_factory=Node)
    broker: Broker = Broker()
    fusion: Fusion = Fusion()
    events: Events = Events()
    locating: Locating = Locating()
    consensus: Consensus = Consensus()
    web: Web = Web()

    def without_search(self) -> Self:
        return self.changed("search", enabled=False)

    @model_validator(mode="after")
    def _few_enough_channels(self) -> Self:
        count = len(self.channels) + sum(band.count for band in self.bands)
        if count > MAX_CHANNELS:
            raise InputError(
                f"the bands and channels come to {count:,} channels, and a node holds "
                f"{MAX_CHANNELS:,}",
                "widen a raster, or narrow a band",
            )
        return self

    @property
    def all_channels(self) -> tuple[Channel, ...]:
        """The channels that are given one by one, and then those of each band."""
        return (*self.channels, *(channel for band in self.bands for channel in band.channels()))

    def changed(self, table: str, **values: Any) -> Self:
        """A copy with these values, which are not checked, in one table."""
        return self.model_copy(update={table: getattr(self, table).model_copy(update=values)})

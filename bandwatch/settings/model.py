"""The whole settings file. Nodes and hosts can share one: each reads the tables that it needs."""

from typing import Any, Literal, Self

from pydantic import Field

from bandwatch.settings.broker import Broker
from bandwatch.settings.consensus import Consensus
from bandwatch.settings.events import Events
from bandwatch.settings.fields import Section
from bandwatch.settings.fusion import Fusion
from bandwatch.settings.node import Node
from bandwatch.settings.radio import Gps, Radio
from bandwatch.settings.search import Search
from bandwatch.settings.sensing import Channel, Sensing
from bandwatch.settings.sim import Sim
from bandwatch.settings.web import Web

MAX_CHANNELS = 64


class Settings(Section):
    """All settings, checked. Get them from `load_settings`."""

    version: Literal[1] = 1
    sensing: Sensing = Sensing()
    channels: tuple[Channel, ...] = Field(
        default=(),
        max_length=MAX_CHANNELS,
        examples=['[{frequency_hz = "433.96M", width_hz = "25k"}]'],
    )
    search: Search = Search()
    radio: Radio = Radio()
    gps: Gps = Gps()
    sim: Sim = Sim()
    node: Node = Field(default_factory=Node)
    broker: Broker = Broker()
    fusion: Fusion = Fusion()
    events: Events = Events()
    consensus: Consensus = Consensus()
    web: Web = Web()

    def without_search(self) -> Self:
        return self.changed("search", enabled=False)

    def changed(self, table: str, **values: Any) -> Self:
        """A copy with these values, which are not checked, in one table."""
        return self.model_copy(update={table: getattr(self, table).model_copy(update=values)})

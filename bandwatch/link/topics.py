"""Where each message goes, and its bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from pydantic import BaseModel

from bandwatch.batch import Batch
from bandwatch.emissions.sightings import MAX_VIEW_BYTES
from bandwatch.fixes import LoggedFix
from bandwatch.messages import Decision, Emission, Event, Report

ANY = "+"
MAX_REPORT_BYTES = 2048 + MAX_VIEW_BYTES
MAX_STATUS_BYTES = 65_536


@dataclass(frozen=True)
class Topics:
    """The topics of one network. Pass `ANY` for a name to get a filter."""

    network: str

    def report(self, node: str, channel: str) -> str:
        return f"bandwatch/{self.network}/report/{node}/{channel}"

    def batch(self, node: str) -> str:
        return f"bandwatch/{self.network}/batch/{node}"

    def status(self, node: str) -> str:
        return f"bandwatch/{self.network}/status/{node}"

    def receipt(self, node: str, channel: str) -> str:
        return f"bandwatch/{self.network}/receipt/{node}/{channel}"

    def decision(self, channel: str) -> str:
        return f"bandwatch/{self.network}/decision/{channel}"

    def event(self, channel: str) -> str:
        return f"bandwatch/{self.network}/event/{channel}"

    def emission(self) -> str:
        return f"bandwatch/{self.network}/emission"

    def fix(self, kind: str) -> str:
        return f"bandwatch/{self.network}/fix/{kind}"

    def host(self, host: str) -> str:
        return f"bandwatch/{self.network}/host/{host}"

    def health(self, host: str) -> str:
        return f"bandwatch/{self.network}/health/{host}"


def split_topic(topic: str) -> tuple[str, str, str]:
    """The kind, the node and the channel of a report, status or receipt. Absent ones are empty."""
    _, _, kind, node, channel, *_ = (topic + "////").split("/")
    return kind, node, channel


def encode(message: BaseModel) -> bytes:
    """Compact JSON. What a host has found spells out its nulls, for the scripts that read it."""
    return _encoder(type(message))(message)


@cache
def _encoder(kind: type[BaseModel]) -> Callable[[BaseModel], bytes]:
    """A node encodes each channel's report, and `model_dump_json` would take twice as long."""
    to_json = kind.__pydantic_serializer__.to_json
    if issubclass(kind, Decision | Event | Emission | LoggedFix):
        return to_json
    if issubclass(kind, Report | Batch):
        # Text that holds these bytes has its quotes escaped.
        return lambda parcel: to_json(parcel, exclude_none=True).replace(b',"resent":false', b"")
    return partial(to_json, exclude_none=True)

"""Where a transmitter is. These are apart from `locating`, which only a locating program needs."""

from collections.abc import Iterable, Iterator, Mapping
from json import dumps
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

Kind = Literal["event", "emission"]


class Position(NamedTuple):
    """A place on the Earth, in WGS 84."""

    latitude_deg: float
    longitude_deg: float


class Fix(BaseModel):
    """A transmitter's best position and its 90% region, or the reason that there is none."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    area_m2: float | None = None
    reason: str | None = None
    """Why there is no position, such as `too_few_nodes`."""
    nodes: int = 0
    """How many placed nodes gave evidence."""
    heard: int = 0
    """How many of them measured more than their noise would give."""
    outside: bool = False
    """The transmitter is over twice as likely to be outside the ring of those nodes as in it."""
    unbounded: bool = False
    """The region reaches the edge of the search, so the transmitter may be further still."""
    calibrated: bool = False
    """Learned gains were used."""
    region: dict[str, Any] | None = None
    """A GeoJSON MultiPolygon."""


class LoggedFix(Fix):
    """The fix of an event or an emission. A later one with the same kind and id replaces it."""

    v: Literal[1] = 1
    kind: Kind
    id: int
    """The event's or the emission's."""
    start_s: float
    """When that began."""
    last_s: float
    """The end of the evidence that was used."""
    channel: str | None = None
    """An event's."""
    centre_hz: float | None = None
    """An emission's."""


class NodePosition(NamedTuple):
    """Where a node stood from some time on. The angles are None if it no longer knew."""

    node: str
    since_s: float
    latitude_deg: float | None
    longitude_deg: float | None

    @property
    def place(self) -> Position | None:
        if self.latitude_deg is None or self.longitude_deg is None:
            return None
        return Position(self.latitude_deg, self.longitude_deg)


def geojson_lines(fixes: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """One FeatureCollection of fixes that are given by their fields, a feature to a line.

    A fix gives a `region` and a `position` feature, or else one `no_fix` with no geometry.
    """
    yield '{"type": "FeatureCollection", "features": ['
    comma = ""
    for fix in fixes:
        properties = {name: value for name, value in fix.items() if name != "region"}
        point = {"type": "Point", "coordinates": [fix["longitude_deg"], fix["latitude_deg"]]}
        shapes = {"region": fix["region"], "position": point} if fix["region"] else {"no_fix": None}
        for shape, geometry in shapes.items():
            feature = {"geometry": geometry, "properties": {"shape": shape, **properties}}
            yield comma + dumps({"type": "Feature", **feature})
            comma = ","
    yield "]}"

"""What passes from the host to its web server. Rows are plain, as the API gives them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Row = dict[str, Any]


@dataclass(frozen=True)
class Setup:
    """What the web server is told as it starts."""

    db: Path
    host_name: str
    """The host part of `--http`."""
    token: str | None = field(repr=False)
    tile_url: str | None = field(default=None, repr=False)
    """It may hold the key to a tile service."""
    tile_attribution: str | None = None


@dataclass(frozen=True)
class View:
    """The host at one moment. Counts are since it started."""

    time_s: float
    network: str
    connected: bool
    stalled: bool
    deciding: bool
    """Whether any channel has lately had a live decision on evidence."""
    faults: list[str]
    channels: list[Row]
    nodes: list[Row]
    """In order of name."""
    accepted: int
    held: int
    rejected: dict[str, int]
    emissions: int
    """How many are on the air, apart from the standing ones."""
    standing: int

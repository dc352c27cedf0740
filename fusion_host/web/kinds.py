"""What the API lists from the log, and the filters that each kind takes."""

from typing import NamedTuple

from pydantic import BaseModel

from bandwatch.messages import Decision, Emission, Event
from fusion_host.web.emissions import EmissionListing
from fusion_host.web.paging import ChannelListing, Listing
from fusion_host.web.parameters import Parameters

_COMMON = ("channel", "since", "until")


class Kind(NamedTuple):
    """One list of the API, which is served in pages and as an export."""

    name: str
    model: type[BaseModel]
    filters: tuple[str, ...]

    def listing(self, asked: Parameters, *, newest_first: bool) -> Listing:
        query = asked.query()
        if self is EMISSIONS:
            flags = asked.flag("standing"), asked.flag("ended")
            return EmissionListing(query, newest_first, asked.frequencies(), *flags)
        return ChannelListing("events" if self is EVENTS else "decisions", query, newest_first)


DECISIONS = Kind("decisions", Decision, (*_COMMON, "state"))
EVENTS = Kind("events", Event, _COMMON)
EMISSIONS = Kind("emissions", Emission, (*_COMMON, "low", "high", "standing", "ended"))

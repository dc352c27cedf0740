"""What the API lists from the log, and the filters that each kind takes."""

from typing import NamedTuple, get_args

from pydantic import BaseModel

from bandwatch import fixes
from bandwatch.errors import InputError
from bandwatch.history.log import Query
from bandwatch.messages import Decision, Emission, Event
from fusion_host.web.emissions import EmissionListing
from fusion_host.web.paging import DecisionListing, EventListing, FixListing, Listing
from fusion_host.web.parameters import Parameters

KINDS: tuple[fixes.Kind, ...] = get_args(fixes.Kind)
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
        if self is FIXES:
            kind, subject_id = asked.word("kind", KINDS), asked.number("id")
            if kind is None and subject_id is not None:
                raise InputError("an id needs its kind", "add kind=event or kind=emission")
            if subject_id is not None and query != Query():
                raise InputError("an id names one fix", "drop channel, since and until")
            return FixListing(query, newest_first, kind, subject_id)
        return (EventListing if self is EVENTS else DecisionListing)(query, newest_first)


DECISIONS = Kind("decisions", Decision, (*_COMMON, "state"))
EVENTS = Kind("events", Event, _COMMON)
EMISSIONS = Kind("emissions", Emission, (*_COMMON, "low", "high", "standing", "ended"))
FIXES = Kind("fixes", fixes.LoggedFix, (*_COMMON, "kind", "id"))

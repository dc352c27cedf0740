"""Pages of the log's rows. A cursor is a place in time, so new rows never shift a page."""

import base64
import itertools
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from pydantic import BaseModel

from bandwatch.errors import InputError
from bandwatch.fixes import Kind, LoggedFix
from bandwatch.history.log import LogReader, Query
from bandwatch.messages import Decision, Event
from bandwatch.names import check_name

_Row = TypeVar("_Row", bound=Decision | Event | LoggedFix)


class Cursor(NamedTuple):
    """The last row of the page before."""

    start_s: float
    name: str
    number: int = 0
    """These two order the rows of one time: a channel and its stretch, or a kind and an id."""

    def __str__(self) -> str:
        return base64.urlsafe_b64encode(json.dumps(self).encode()).decode().rstrip("=")

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            match json.loads(base64.urlsafe_b64decode(text[:1200] + "==")):
                case [float(start_s), str(name), int(number)] if math.isfinite(start_s):
                    if 0 <= number < 2**63:
                        return cls(start_s, check_name(name), number)
                # The form of version 0.1, which a client may hold across an upgrade.
                case [float(start_s), str(channel)] if math.isfinite(start_s):
                    return cls(start_s, check_name(channel))
        except (ValueError, RecursionError):
            pass
        raise InputError("cursor: use the address in the last page's Link header as it is")


class Listing(Protocol):
    """One request for rows of the log, which is answered a page at a time."""

    @property
    def query(self) -> Query: ...

    def page(
        self, log: LogReader, after: Cursor | None, limit: int
    ) -> tuple[Sequence[BaseModel], Cursor | None]:
        """The rows beyond `after`, and the next page's cursor if there is one."""


@dataclass(frozen=True)
class _Streamed(ABC, Generic[_Row]):
    """A listing of rows that the log's reader streams in order."""

    query: Query
    newest_first: bool

    def page(
        self, log: LogReader, after: Cursor | None, limit: int
    ) -> tuple[list[_Row], Cursor | None]:
        rows = self._rows(log, self._from(after))
        if after is not None:
            rows = itertools.dropwhile(lambda row: not self._beyond(row, after), rows)
        found = list(itertools.islice(rows, limit + 1))
        return found[:limit], _place(found[limit - 1]) if len(found) > limit else None

    @abstractmethod
    def _rows(self, log: LogReader, query: Query) -> Iterator[_Row]: ...

    def _from(self, after: Cursor | None) -> Query:
        query = self.query
        if after is None:
            return query
        if self.newest_first:
            until_s = math.nextafter(after.start_s, math.inf)
            if query.until_s is None or until_s < query.until_s:
                return replace(query, until_s=until_s)
            return query
        return replace(query, since_s=max(after.start_s, query.since_s or 0))

    def _beyond(self, row: _Row, after: Cursor) -> bool:
        return _place(row) < after if self.newest_first else _place(row) > after


class DecisionListing(_Streamed[Decision]):
    """A listing of decisions."""

    def _rows(self, log: LogReader, query: Query) -> Iterator[Decision]:
        return log.decisions(query, newest_first=self.newest_first)


class EventListing(_Streamed[Event]):
    """A listing of events, with those that were under way as its time began."""

    def _rows(self, log: LogReader, query: Query) -> Iterator[Event]:
        return log.events(query, newest_first=self.newest_first, overlapping=True)


@dataclass(frozen=True)
class FixListing(_Streamed[LoggedFix]):
    """A listing of fixes, or the fix of one event or emission."""

    kind: Kind | None
    id: int | None

    def _rows(self, log: LogReader, query: Query) -> Iterator[LoggedFix]:
        if self.kind is None or self.id is None:
            return log.fixes(query, kind=self.kind, newest_first=self.newest_first)
        return filter(None, [log.fix(self.kind, self.id)])


def _place(row: Decision | Event | LoggedFix) -> Cursor:
    if isinstance(row, LoggedFix):
        return Cursor(float(row.start_s), row.kind, row.id)
    return Cursor(float(row.start_s), row.channel, row.stretch)

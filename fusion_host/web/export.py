"""History as CSV or GeoJSON, streamed a page at a time and only as fast as the client reads."""

import csv
import io
import json
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from bandwatch.fixes import geojson_lines
from bandwatch.history.log import LogReader
from bandwatch.history.log.text import csv_cell
from fusion_host.web.kinds import FIXES, Kind
from fusion_host.web.paging import Cursor, Listing
from fusion_host.web.parameters import Parameters
from fusion_host.web.workers import Workers, reading

MAX_EXPORTS = 4
_PAGE_ROWS = 1400

_Rows = Iterable[Mapping[str, Any]]


class _Format(NamedTuple):
    """A file: a head, pages of rows with a joint between them, and a tail."""

    suffix: str
    media_type: str
    encode: Callable[[_Rows], str]
    head: str
    joint: str = ""
    tail: str = ""


class Exports:
    """Answers the routes that give files, a few downloads at a time."""

    def __init__(self, db: Path) -> None:
        self._db, self._workers = db, Workers(1)
        self._running = 0

    async def csv(self, kind: Kind, request: Request) -> ASGIApp:
        head = ",".join(kind.model.model_fields) + "\n"
        return self._export(request, kind, _Format("csv", "text/csv", _csv, head))

    async def geojson(self, request: Request) -> ASGIApp:
        head, tail = (f"{line}\n" for line in geojson_lines([]))
        form = _Format("geojson", "application/geo+json", _features, head, ",", tail)
        return self._export(request, FIXES, form)

    def _export(self, request: Request, kind: Kind, form: _Format) -> ASGIApp:
        listing = kind.listing(Parameters(request, *kind.filters), newest_first=False)
        name = f"bandwatch-{kind.name}.{form.suffix}"
        headers = {"content-disposition": f'attachment; filename="{name}"'}

        async def pages(text: str, cursor: Cursor | None) -> AsyncIterator[str]:
            yield form.head + text
            while cursor is not None and request.method != "HEAD":
                text, cursor = await self._page(listing, cursor, form)
                yield text and form.joint + text
            yield form.tail

        async def download(scope: Scope, receive: Receive, send: Send) -> None:
            if self._running >= MAX_EXPORTS:
                text = f"{MAX_EXPORTS} exports are running; try again when one has ended"
                raise HTTPException(503, text, {"retry-after": "10"})
            self._running += 1
            try:
                # Read before the answer begins, while a fault can still be told as one.
                body = pages(*await self._page(listing, None, form))
                await StreamingResponse(body, 200, headers, form.media_type)(scope, receive, send)
            finally:
                self._running -= 1

        return download

    async def _page(
        self, listing: Listing, after: Cursor | None, form: _Format
    ) -> tuple[str, Cursor | None]:
        def encode(log: LogReader) -> tuple[str, Cursor | None]:
            rows, cursor = listing.page(log, after, _PAGE_ROWS)
            return form.encode(map(vars, rows)), cursor

        return await self._workers.run(reading(self._db, encode))


def _csv(rows: _Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, dict | tuple) else csv_cell(value)


def _features(fixes: _Rows) -> str:
    _, *features, _ = geojson_lines(fixes)
    return "".join(f"{feature}\n" for feature in features)

"""History as CSV, streamed a page at a time and only as fast as the client reads."""

import csv
import io
import json
from collections.abc import AsyncIterator
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from bandwatch.history.log import LogReader
from bandwatch.history.log.text import csv_cell
from fusion_host.web.kinds import Kind
from fusion_host.web.paging import Cursor, Listing
from fusion_host.web.parameters import Parameters
from fusion_host.web.workers import Workers, reading

MAX_EXPORTS = 4
_PAGE_ROWS = 1400


class Exports:
    """Answers the CSV routes, a few downloads at a time."""

    def __init__(self, db: Path) -> None:
        self._db, self._workers = db, Workers(1)
        self._running = 0

    async def csv(self, kind: Kind, request: Request) -> ASGIApp:
        listing = kind.listing(Parameters(request, *kind.filters), newest_first=False)
        headers = {"content-disposition": f'attachment; filename="bandwatch-{kind.name}.csv"'}

        async def pages(text: str, cursor: Cursor | None) -> AsyncIterator[str]:
            yield ",".join(kind.model.model_fields) + "\n" + text
            while cursor is not None and request.method != "HEAD":
                text, cursor = await self._page(listing, cursor)
                yield text

        async def download(scope: Scope, receive: Receive, send: Send) -> None:
            if self._running >= MAX_EXPORTS:
                text = f"{MAX_EXPORTS} exports are running; try again when one has ended"
                raise HTTPException(503, text, {"retry-after": "10"})
            self._running += 1
            try:
                # Read before the answer begins, while a fault can still be told as one.
                body = pages(*await self._page(listing, None))
                await StreamingResponse(body, 200, headers, "text/csv")(scope, receive, send)
            finally:
                self._running -= 1

        return download

    async def _page(self, listing: Listing, after: Cursor | None) -> tuple[str, Cursor | None]:
        def encode(log: LogReader) -> tuple[str, Cursor | None]:
            rows, cursor = listing.page(log, after, _PAGE_ROWS)
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            writer.writerows(map(_cell, vars(row).values()) for row in rows)
            return text.getvalue(), cursor

        return await self._workers.run(reading(self._db, encode))


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, dict | tuple) else csv_cell(value)

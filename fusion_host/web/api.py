"""The public JSON routes, the health check and the metrics."""

from pathlib import Path
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from bandwatch.errors import StorageError
from bandwatch.history.log import LogReader
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.log.schema import explained
from fusion_host.web import metrics
from fusion_host.web.kinds import Kind
from fusion_host.web.live import Live
from fusion_host.web.paging import Cursor
from fusion_host.web.parameters import Parameters
from fusion_host.web.workers import Answer, Workers, reading

DEFAULT_LIMIT, MAX_LIMIT = 100, 1000
_KEEP_S = 0.25


class Api:
    """Answers the documented routes."""

    def __init__(self, db: Path, live: Live, present: Workers, past: Workers) -> None:
        self._db, self._live, self._present, self._past = db, live, present, past

    async def nodes(self, request: Request) -> Response:
        asked = Parameters(request, "node", "limit", "cursor")
        name, after = asked.name("node"), asked.name("cursor") or ""
        limit = asked.count("limit", DEFAULT_LIMIT, MAX_LIMIT)
        view = await self._live.view()

        def answer() -> Answer:
            rows = [r for r in view.nodes if r["node"] > after and name in (None, r["node"])]
            cursor = rows[limit - 1]["node"] if len(rows) > limit else None
            return Answer.json(rows[:limit], _link(asked.given, cursor))

        return await self._present.shared(request, _KEEP_S, answer)

    async def health(self, _: Request) -> Response:
        view = await self._live.view()
        troubles = {
            "no_broker": not view.connected,
            "stalled": view.stalled,
            "no_decisions": not view.deciding,
        }
        status = next((name for name, present in troubles.items() if present), "ok")
        body = {
            "status": status,
            "nodes": len(view.nodes),
            "nodes_online": sum(node["online"] for node in view.nodes),
            "channels": len(view.channels),
            "channels_unknown": sum(channel["state"] == "unknown" for channel in view.channels),
        }
        return JSONResponse(body, 200 if status == "ok" else 503)

    async def metrics(self, request: Request) -> Response:
        view = await self._live.view()

        def answer() -> Answer:
            return Answer.of(metrics.render(view, _emissions_logged(self._db)), metrics.MEDIA_TYPE)

        return await self._present.shared(request, _KEEP_S, answer)

    async def rows(self, kind: Kind, request: Request) -> Response:
        asked = Parameters(request, *kind.filters, "order", "limit", "cursor")
        order = asked.word("order", ("newest", "oldest"))
        listing = kind.listing(asked, newest_first=order != "oldest")
        query, limit = listing.query, asked.count("limit", DEFAULT_LIMIT, MAX_LIMIT)
        after = Cursor.parse(asked.given["cursor"]) if "cursor" in asked.given else None
        # An age is pinned, or later pages would be of another time.
        times = {"since": query.since_s, "until": query.until_s}
        pinned = {key: f"{max(s, 0):.7f}" for key, s in times.items() if s is not None}

        def answer(log: LogReader) -> Answer:
            rows, cursor = listing.page(log, after, limit)
            return Answer.json([vars(row) for row in rows], _link(asked.given | pinned, cursor))

        return await self._past.shared(request, _KEEP_S, reading(self._db, answer))


def _emissions_logged(db: Path) -> int | None:
    """The other metrics matter most when the log cannot be read."""
    try:
        with LogReader(db) as log, explained(db):
            return EmissionTable(log.db).next_id() - 1
    except StorageError:
        return None


def _link(given: dict[str, str], cursor: object) -> dict[str, str]:
    """Relative, so that it holds behind a proxy."""
    if cursor is None:
        return {}
    return {"link": f'<?{urlencode(given | {"cursor": str(cursor)})}>; rel="next"'}

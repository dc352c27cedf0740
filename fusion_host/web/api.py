"""The public JSON routes, the health check and the metrics."""

from pathlib import Path
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from bandwatch.history.log import LogReader
from fusion_host.web import metrics
from fusion_host.web.live import Live
from fusion_host.web.paging import Cursor, Kind, Listing
from fusion_host.web.parameters import Parameters
from fusion_host.web.workers import Answer, Workers, reading

DEFAULT_LIMIT, MAX_LIMIT = 100, 1000
FILTERS: dict[Kind, tuple[str, ...]] = {
    "decisions": ("channel", "since", "until", "state"),
    "events": ("channel", "since", "until"),
}
_KEEP_S = 0.25


class Api:
    """Answers the documented routes."""

    def __init__(self, db: Path, live: Live, present: Workers, past: Workers) -> None:
        self._db, self._live, self._present, self._past = db, live, present, past

    async def decisions(self, request: Request) -> Response:
        return await self._list(request, "decisions")

    async def events(self, request: Request) -> Response:
        return await self._list(request, "events")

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
        return await self._present.shared(
            request, _KEEP_S, lambda: Answer.of(metrics.render(view), metrics.MEDIA_TYPE)
        )

    async def _list(self, request: Request, kind: Kind) -> Response:
        asked = Parameters(request, *FILTERS[kind], "order", "limit", "cursor")
        query, limit = asked.query(), asked.count("limit", DEFAULT_LIMIT, MAX_LIMIT)
        listing = Listing(kind, query, asked.word("order", ("newest", "oldest")) != "oldest")
        after = Cursor.parse(asked.given["cursor"]) if "cursor" in asked.given else None
        # An age is pinned, or later pages would be of another time.
        times = {"since": query.since_s, "until": query.until_s}
        pinned = {key: f"{max(s, 0):.7f}" for key, s in times.items() if s is not None}

        def answer(log: LogReader) -> Answer:
            rows, cursor = listing.page(log, after, limit)
            return Answer.json([vars(row) for row in rows], _link(asked.given | pinned, cursor))

        return await self._past.shared(request, _KEEP_S, reading(self._db, answer))


def _link(given: dict[str, str], cursor: object) -> dict[str, str]:
    """Relative, so that it holds behind a proxy."""
    if cursor is None:
        return {}
    return {"link": f'<?{urlencode(given | {"cursor": str(cursor)})}>; rel="next"'}

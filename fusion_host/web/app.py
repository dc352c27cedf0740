"""The routes. Those under /_page belong to the page, and may change in any release."""

from collections.abc import Awaitable, Callable
from functools import partial

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from bandwatch.errors import InputError, StorageError
from fusion_host.web.api import Api
from fusion_host.web.assets import Assets
from fusion_host.web.export import Exports
from fusion_host.web.guard import Guard, refusal
from fusion_host.web.kinds import DECISIONS, EMISSIONS, EVENTS, FIXES
from fusion_host.web.live import Live
from fusion_host.web.page import Page
from fusion_host.web.view import Setup
from fusion_host.web.workers import Workers

_ADVICE = {
    404: "there is nothing here; try /, /api/decisions, /api/events, /api/emissions, /api/fixes, "
    "/api/nodes or /metrics",
    405: "everything here is read-only; use GET",
}


def make_app(setup: Setup, live: Live) -> ASGIApp:
    # Apart, so that the present state never queues behind a search of the past.
    present, past = Workers(1), Workers(2)
    api, page = Api(setup.db, live, present, past), Page(setup.db, live, present, past)
    assets, exports = Assets(), Exports(setup.db)
    routes: dict[str, Callable[[Request], Awaitable[ASGIApp]]] = {
        "/": assets.serve,
        "/api/fixes.geojson": exports.geojson,
        "/api/nodes": api.nodes,
        "/healthz": api.health,
        "/metrics": api.metrics,
        "/_page/files/{name}": assets.serve,
        "/_page/overview": page.overview,
        "/_page/channels": page.channels,
        "/_page/nodes": page.nodes,
        "/_page/spectrum": page.spectrum,
        "/_page/trace": page.trace,
        "/_page/evidence": page.evidence,
        "/_page/hours": page.hours,
        "/_page/rates": page.rates,
        "/_page/emissions": page.emissions,
        "/_page/waterfall": page.waterfall,
        "/_page/subject": page.subject,
        "/_page/tiles": partial(_tiles, setup),
    }
    for kind in (DECISIONS, EVENTS, EMISSIONS, FIXES):
        routes[f"/api/{kind.name}"] = partial(api.rows, kind)
        routes[f"/api/{kind.name}.csv"] = partial(exports.csv, kind)
    app = Starlette(
        routes=[Route(path, endpoint) for path, endpoint in routes.items()],
        exception_handlers=dict.fromkeys((HTTPException, InputError, StorageError), _explain),
    )
    return Guard(app, setup)


async def _tiles(setup: Setup, _: Request) -> Response:
    return JSONResponse({"url": setup.tile_url, "attribution": setup.tile_attribution})


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        text = _ADVICE.get(error.status_code, error.detail)
        return refusal(error.status_code, text, dict(error.headers or {}))
    return refusal(400 if isinstance(error, InputError) else 503, str(error))

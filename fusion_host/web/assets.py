"""The page's files, and the chart and map libraries from their installed packages."""

import contextlib
import hashlib
import importlib.util
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from fusion_host.web.workers import Answer, Workers

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_LIBRARIES = {
    "plotly": ("package_data/plotly.min.js",),
    "xstatic.pkg.leaflet": ("data/leaflet.js", "data/leaflet.css"),
}
_CHUNK_BYTES = 65_536


class Assets:
    """Serves the page's static files, each read and compressed once."""

    def __init__(self) -> None:
        # A request picks from this list, and so never makes up a path.
        folder = Path(__file__).with_name("static")
        self._paths = {path.name: path for path in folder.iterdir() if path.suffix in _TYPES}
        self._paths |= {path.name: path for path in _libraries()}
        self._loaded: dict[str, Answer] = {}
        self._workers = Workers(1)

    async def serve(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in self._paths:
            raise HTTPException(404)
        if name not in self._loaded:
            await self._workers.run(lambda: self._load(name))
        answer = self._loaded[name]
        if request.headers.get("if-none-match") == answer.headers["etag"]:
            return Response(status_code=304, headers=answer.headers)
        body, headers = answer.encoded(request)
        headers["content-length"] = str(len(body))
        return StreamingResponse(_chunks(body), headers=headers, media_type=answer.media_type)

    def _load(self, name: str) -> None:
        if name not in self._loaded:
            path = self._paths[name]
            body = path.read_bytes()
            etag = f'W/"{hashlib.sha256(body).hexdigest()[:20]}"'
            headers = {"etag": etag, "cache-control": "private, no-cache"}
            self._loaded[name] = Answer.of(body, _TYPES[path.suffix], headers)


def _libraries() -> Iterator[Path]:
    """Importing plotly would cost time and memory. Without Leaflet, only the map is lost."""
    for package, names in _LIBRARIES.items():
        with contextlib.suppress(ModuleNotFoundError):
            if (spec := importlib.util.find_spec(package)) and spec.origin:
                yield from (Path(spec.origin).parent / name for name in names)


async def _chunks(body: bytes) -> AsyncIterator[bytes]:
    """In pieces, or each slow client would hold its own copy of the library."""
    for start in range(0, len(body), _CHUNK_BYTES):
        yield body[start : start + _CHUNK_BYTES]

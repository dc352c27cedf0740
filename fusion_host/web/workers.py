"""Work that would block the server: a few threads, a short queue, and answers that are shared."""

import asyncio
import gzip
import json
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from bandwatch.history.log import LogReader
from bandwatch.history.log.schema import explained

MAX_WAITING = 64
QUERY_S = 10.0
_MAX_SHARED = 128
_SQLITE_STEPS = 100_000
_MIN_PACKED_BYTES = 1400

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Answer:
    """A body, encoded and compressed once for all who ask."""

    body: bytes
    media_type: str = "application/json"
    headers: dict[str, str] = field(default_factory=dict)
    packed: bytes | None = None

    @classmethod
    def of(cls, body: bytes, media_type: str, headers: dict[str, str] | None = None) -> "Answer":
        packed = gzip.compress(body, 4) if len(body) >= _MIN_PACKED_BYTES else None
        return cls(body, media_type, headers or {}, packed)

    @classmethod
    def json(cls, value: Any, headers: dict[str, str] | None = None) -> "Answer":
        text = json.dumps(value, separators=(",", ":"), allow_nan=False)
        return cls.of(text.encode(), "application/json", headers)

    def encoded(self, request: Request) -> tuple[bytes, dict[str, str]]:
        headers = self.headers | {"vary": "accept-encoding"}
        if self.packed and "gzip" in request.headers.get("accept-encoding", ""):
            return self.packed, headers | {"content-encoding": "gzip"}
        return self.body, headers

    def response(self, request: Request) -> Response:
        body, headers = self.encoded(request)
        return Response(body, headers=headers, media_type=self.media_type)


class Workers:
    """Runs blocking work on a few threads, and refuses more when too much is waiting."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads)
        self._waiting = 0
        self._shared: dict[Hashable, tuple[float, asyncio.Future[Answer]]] = {}

    def run(self, work: Callable[[], _Result]) -> asyncio.Future[_Result]:
        if self._waiting >= MAX_WAITING:
            raise HTTPException(503, "too many queries; try again shortly", {"retry-after": "1"})
        self._waiting += 1
        future = asyncio.get_running_loop().run_in_executor(self._pool, work)
        future.add_done_callback(self._finished)
        return future

    async def shared(self, request: Request, keep_s: float, work: Callable[[], Answer]) -> Response:
        """Those who ask for the same address, while it is made or within `keep_s`, share it."""
        key, now_s = (request.scope["path"], request.scope["query_string"]), time.monotonic()
        self._shared = {
            other: (until_s, future)
            for other, (until_s, future) in self._shared.items()
            if now_s < until_s or not future.done()
        }
        if key not in self._shared:
            if len(self._shared) >= _MAX_SHARED:
                del self._shared[next(iter(self._shared))]
            self._shared[key] = now_s + keep_s, self.run(work)
        return (await asyncio.shield(self._shared[key][1])).response(request)

    def _finished(self, _: object) -> None:
        self._waiting -= 1


def reading(db: Path, work: Callable[[LogReader], _Result]) -> Callable[[], _Result]:
    """Work on the log, cut off after `QUERY_S`: a long read keeps the host's journal growing."""

    def read() -> _Result:
        deadline_s = time.monotonic() + QUERY_S
        with LogReader(db) as log:
            log.db.set_progress_handler(lambda: time.monotonic() > deadline_s, _SQLITE_STEPS)
            try:
                return work(log)
            except Exception:
                if time.monotonic() > deadline_s:
                    raise HTTPException(503, "the query took too long; ask for less") from None
                raise

    return read


def select(
    log: LogReader, statement: str, values: Sequence[object] | Mapping[str, object] = ()
) -> list[Any]:
    with explained(log.path):
        return log.db.execute(statement, values).fetchall()

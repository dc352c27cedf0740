"""The page's private routes."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from bandwatch.errors import InputError
from bandwatch.history.log import LogReader, Query
from fusion_host.web import emissions, history, waterfall
from fusion_host.web.kinds import KINDS
from fusion_host.web.live import Live
from fusion_host.web.parameters import Parameters
from fusion_host.web.subject import subject
from fusion_host.web.view import Row, View
from fusion_host.web.workers import Answer, Workers, reading

MAX_SPAN_S = 400 * 86_400
_KEEP_S = 0.4
_NAMED_NODES = 3
_TABLE_KEYS = (
    *("node", "online", "well", "heard_s", "problem", "flags", "rejection"),
    *("clock_offset_s", "calibration_age_s", "location", "other_schedule"),
)
_SPAN = ("since", "until")
_FREQUENCIES = ("low", "high")


class Page:
    """Answers the routes that only the page uses."""

    def __init__(self, db: Path, live: Live, present: Workers, past: Workers) -> None:
        self._db, self._live, self._present, self._past = db, live, present, past

    async def overview(self, request: Request) -> Response:
        channel = Parameters(request, "channel").name("channel")
        return await self._of_view(request, partial(_overview, channel))

    async def channels(self, request: Request) -> Response:
        """Those in the log, which the host may not have heard since it started."""
        work = reading(self._db, lambda log: Answer.json(log.channels()))
        return await self._past.shared(request, _KEEP_S, work)

    async def nodes(self, request: Request) -> Response:
        channel = Parameters(request, "channel").name("channel")
        view = await self._live.view()

        def answer(log: LogReader | None = None) -> Answer:
            logged = history.last_reports(log, channel) if log and channel else {}
            rows = [_table_row(node, channel, logged) for node in view.nodes]
            return Answer.json({"time_s": view.time_s, "nodes": rows})

        # The view lists only some channels of a node that watches a whole band.
        if any(node["more_channels"] for node in view.nodes):
            return await self._past.shared(request, _KEEP_S, reading(self._db, answer))
        return await self._present.shared(request, _KEEP_S, answer)

    async def spectrum(self, request: Request) -> Response:
        name = Parameters(request, "node").required_name("node")
        gone = {"node": name, "online": False, "spectrum": None}
        return await self._of_view(
            request, lambda view: next((node for node in view.nodes if node["node"] == name), gone)
        )

    async def trace(self, request: Request) -> Response:
        return await self._of_channel(request, _KEEP_S, history.trace)

    async def evidence(self, request: Request) -> Response:
        asked = Parameters(request, "channel", *_SPAN, "stretch")
        channel, stretch = asked.required_name("channel"), asked.number("stretch")
        return await self._of_log(
            request, asked, _KEEP_S, lambda log, a, b: history.evidence(log, channel, a, b, stretch)
        )

    async def hours(self, request: Request) -> Response:
        return await self._of_channel(request, 2, _hours)

    async def rates(self, request: Request) -> Response:
        return await self._of_channel(request, 2, _rates)

    async def emissions(self, request: Request) -> Response:
        asked = Parameters(request, *_SPAN, *_FREQUENCIES)
        chart = partial(emissions.chart, frequencies=asked.frequencies())
        return await self._of_log(request, asked, 1, chart)

    async def waterfall(self, request: Request) -> Response:
        asked = Parameters(request, *_SPAN, *_FREQUENCIES, "columns")
        columns = asked.count("columns", waterfall.MAX_COLUMNS, waterfall.MAX_COLUMNS)
        draw = partial(waterfall.waterfall, frequencies=asked.frequencies(), columns=columns)
        return await self._of_log(request, asked, 2, draw)

    async def subject(self, request: Request) -> Response:
        asked = Parameters(request, "kind", "id")
        kind, subject_id = asked.word("kind", KINDS) or "emission", asked.number("id") or 0
        work = reading(self._db, lambda log: Answer.json(subject(log, kind, subject_id)))
        return await self._past.shared(request, _KEEP_S, work)

    async def _of_view(self, request: Request, pick: Callable[[View], Row]) -> Response:
        view = await self._live.view()
        return await self._present.shared(request, _KEEP_S, lambda: Answer.json(pick(view)))

    async def _of_channel(
        self, request: Request, keep_s: float, ask: Callable[[LogReader, str, float, float], Row]
    ) -> Response:
        asked = Parameters(request, "channel", *_SPAN)
        channel = asked.required_name("channel")
        return await self._of_log(request, asked, keep_s, lambda log, a, b: ask(log, channel, a, b))

    async def _of_log(
        self,
        request: Request,
        asked: Parameters,
        keep_s: float,
        ask: Callable[[LogReader, float, float], Row],
    ) -> Response:
        query = asked.query()
        since_s, until_s = query.since_s, time.time() if query.until_s is None else query.until_s
        if since_s is None or until_s - since_s > MAX_SPAN_S:
            raise InputError(f"since: give a time at most {MAX_SPAN_S // 86_400} days before until")

        def answer(log: LogReader) -> Answer:
            span = {"since_s": since_s, "until_s": until_s}
            return Answer.json(span | ask(log, since_s, until_s))

        return await self._past.shared(request, keep_s, reading(self._db, answer))


def _overview(channel: str | None, view: View) -> Row:
    """A few values of each channel, and all of the chosen one's."""
    unwell = sorted((n for n in view.nodes if not n["well"]), key=lambda node: node["online"])
    astray = [node["node"] for node in unwell if node["online"] and node["other_schedule"]]
    return {
        "time_s": view.time_s,
        "network": view.network,
        "connected": view.connected,
        "deciding": view.deciding,
        "faults": view.faults,
        "channels": [
            (row["channel"], row["state"], row["reason"], bool(row["event"]), row["standing"])
            for row in view.channels
        ],
        "details": [r for r in view.channels if r["channel"] == channel or len(view.channels) == 1],
        "emissions": view.emissions,
        "standing": view.standing,
        "nodes": len(view.nodes),
        "offline": sum(not node["online"] for node in unwell),
        "unwell": len(unwell),
        "worst": [node["node"] for node in unwell[:_NAMED_NODES]],
        "astray": len(astray),
        "astray_names": astray[:_NAMED_NODES],
    }


def _table_row(node: Row, channel: str | None, logged: dict[str, Row]) -> Row:
    report = node["channels"].get(channel) or logged.get(node["node"])
    row = {key: node[key] for key in _TABLE_KEYS}
    return row | {"report": report, "statuses": sorted(node["statuses"].keys() - {"ok"})}


def _hours(log: LogReader, channel: str, since_s: float, until_s: float) -> Row:
    hours = log.hours(Query(since_s // 3600 * 3600, until_s, channel))
    return {"hours": [hour[1:] for hour in hours]}


def _rates(log: LogReader, channel: str, since_s: float, until_s: float) -> Row:
    rows: list[dict[str, Any]] = [
        row._asdict() | {"rate": row.rate, "interval": row.interval}
        for row in log.summary(Query(since_s, until_s, channel))
    ]
    return {"rates": rows}

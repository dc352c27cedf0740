"""From a topic and bytes to a report or a heartbeat that this host can use."""

from collections.abc import Collection
from typing import TypeVar

from pydantic import ValidationError

from bandwatch.batch import MAX_BATCH_BYTES, Batch
from bandwatch.explain import explain
from bandwatch.link.topics import MAX_REPORT_BYTES, MAX_STATUS_BYTES
from bandwatch.messages import Heartbeat, Report
from fusion_host.intake.rejection import RejectedError

_Message = TypeVar("_Message", Report, Heartbeat, Batch)


def parse_report(node: str, channel: str, payload: bytes) -> Report:
    """`node` and `channel` come from the topic, which the broker's ACL vouches for."""
    report = _parse(Report, node, payload, MAX_REPORT_BYTES)
    if report.channel != channel:
        raise RejectedError("identity", f"it names channel {report.channel!r}, unlike its topic")
    return report


def parse_batch(node: str, payload: bytes, channels: Collection[str]) -> list[Report]:
    """Its reports on these channels, or on all if there are none. The first carries the view."""
    batch = _parse(Batch, node, payload, MAX_BATCH_BYTES)
    if batch.spare:
        return []
    rows = tuple(row for row in batch.rows if not channels or row.channel in channels)
    try:
        return batch.model_copy(update={"rows": rows}).reports()
    except ValidationError as error:
        raise _rejection(Report, error) from None


def parse_heartbeat(node: str, payload: bytes) -> Heartbeat:
    return _parse(Heartbeat, node, payload, MAX_STATUS_BYTES)


def _parse(kind: type[_Message], node: str, payload: bytes, limit_bytes: int) -> _Message:
    if len(payload) > limit_bytes:
        raise RejectedError(
            "oversized", f"{len(payload):,} bytes, and the limit is {limit_bytes:,}"
        )
    try:
        message = kind.model_validate_json(payload)
    except ValidationError as error:
        raise _rejection(kind, error) from None
    if message.node != node:
        raise RejectedError("identity", f"it names node {message.node!r}, unlike its topic")
    return message


def _rejection(kind: type[_Message], error: ValidationError) -> RejectedError:
    problem = error.errors(include_url=False)[0]
    if problem["loc"] == ("v",):
        return RejectedError("version", "this host reads version 1", "upgrade it")
    explained = explain(kind, problem)
    detail = f"{explained.place or 'payload'}: {explained.cause[:200]}"
    return RejectedError(
        "not_finite" if problem["type"] == "finite_number" else "malformed", detail
    )

"""From a topic and bytes to a report or a heartbeat that this host can use."""

from typing import TypeVar

from pydantic import ValidationError

from bandwatch.channels import channel_name
from bandwatch.link.topics import MAX_REPORT_BYTES, MAX_STATUS_BYTES
from bandwatch.messages import Heartbeat, Report
from bandwatch.settings import Settings
from fusion_host.rejection import RejectedError

MIN_EPOCH_S, MAX_EPOCH_S = 0.01, 3600.0

_Message = TypeVar("_Message", Report, Heartbeat)


def parse_report(node: str, channel: str, payload: bytes) -> Report:
    """`node` and `channel` come from the topic, which the broker's ACL vouches for."""
    report = _parse(Report, node, payload, MAX_REPORT_BYTES)
    if report.channel != channel:
        raise RejectedError("identity", f"it names channel {report.channel!r}, unlike its topic")
    return report


def parse_heartbeat(node: str, payload: bytes) -> Heartbeat:
    return _parse(Heartbeat, node, payload, MAX_STATUS_BYTES)


def _parse(kind: type[_Message], node: str, payload: bytes, limit_bytes: int) -> _Message:
    if len(payload) > limit_bytes:
        raise RejectedError("oversized", f"{len(payload):,} bytes; the limit is {limit_bytes:,}")
    try:
        message = kind.model_validate_json(payload)
    except ValidationError as error:
        raise _explain(error) from None
    if message.node != node:
        raise RejectedError("identity", f"it names node {message.node!r}, unlike its topic")
    return message


def _explain(error: ValidationError) -> RejectedError:
    problem = error.errors(include_url=False, include_input=False)[0]
    where = ".".join(map(str, problem["loc"]))[:80]
    if where == "v":
        return RejectedError("version", "this host reads version 1; upgrade it")
    detail = f"{where or 'payload'}: {problem['msg'][:200]}"
    return RejectedError(
        "not_finite" if problem["type"] == "finite_number" else "malformed", detail
    )


class Demands:
    """What the host's own settings ask of every report."""

    def __init__(self, settings: Settings) -> None:
        radio = settings.radio
        self._sensing = settings.sensing
        self._rate_hz = radio.rate_hz if "rate_hz" in radio.model_fields_set else None
        self.channels = {channel_name(c, radio.centre_hz): c for c in settings.channels}
        """The channels to decide. With none, any."""

    def check(self, report: Report) -> None:
        profile, sensing = report.sensing, self._sensing
        _same("window", profile.window, sensing.window)
        _same("fading", profile.fading, sensing.fading)
        _same("rate_hz", profile.rate_hz, self._rate_hz)
        _same("windows", profile.windows, sensing.windows_at(profile.rate_hz))
        if self.channels:
            channel = self.channels.get(report.channel)
            if channel is None:
                raise RejectedError("mismatch", "this host is set to other channels")
            _same("width_hz", profile.width_hz, channel.width_hz)
            if channel.frequency_hz is not None:
                _same("frequency_hz", profile.frequency_hz, round(channel.frequency_hz))
        if not MIN_EPOCH_S <= profile.epoch_s <= MAX_EPOCH_S:
            raise RejectedError(
                "mismatch",
                f"its epoch lasts {profile.epoch_s:.3g} s, and a host takes {MIN_EPOCH_S:g} to "
                f"{MAX_EPOCH_S:g} s; change --windows",
                final=True,
            )


def _same(key: str, theirs: object, ours: object) -> None:
    if ours is not None and theirs != ours:
        raise RejectedError(
            "mismatch",
            f"{key} is {theirs} at the node and {ours} at the host; set both alike",
            final=True,
        )

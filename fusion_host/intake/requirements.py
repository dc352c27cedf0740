"""Checks each report against the host's own settings."""

import math
from collections.abc import Iterator

from bandwatch.channels import as_frequency, as_meant, channel_name
from bandwatch.messages import Profile, Report
from bandwatch.settings import Settings
from bandwatch.settings.sensing import Channel
from bandwatch.visits import Visits
from fusion_host.intake.rejection import RejectedError

MIN_EPOCH_S, MAX_EPOCH_S = 0.01, 3600.0


class Requirements:
    """What the host's own settings ask of every report."""

    def __init__(self, settings: Settings) -> None:
        radio, given = settings.radio, settings.all_channels
        self._sensing = settings.sensing
        self._rate_hz = radio.rate_hz if "rate_hz" in radio.model_fields_set else None
        self.channels = {channel_name(c, radio.centre_hz, radio.rate_hz): c for c in given}
        """The channels to decide. With none, any."""
        # Only a report's rate settles whether a channel was given by offset or by frequency.
        self._by_offset = {channel_name(c, radio.centre_hz, math.inf): c for c in given}
        self._by_frequency = {channel_name(c, 0, math.inf): c for c in given}

    def check(self, report: Report) -> None:
        profile, sensing = report.sensing, self._sensing
        _same("window", profile.window, sensing.window)
        _same("fading", profile.fading, sensing.fading)
        _same("rate_hz", profile.rate_hz, self._rate_hz)
        _same("windows", profile.windows, sensing.windows_at(profile.rate_hz))
        if self.channels:
            channel = self._channel(report)
            if channel is None:
                raise RejectedError("mismatch", "this host is set to other channels")
            _same("width_hz", profile.width_hz, channel.width_hz)
            if channel.frequency_hz is not None:
                _same("frequency_hz", profile.frequency_hz, round(channel.frequency_hz))
        if not MIN_EPOCH_S <= profile.epoch_s <= MAX_EPOCH_S:
            raise RejectedError(
                "mismatch",
                f"its epoch lasts {profile.epoch_s:.3g} s, and a host takes {MIN_EPOCH_S:g} to "
                f"{MAX_EPOCH_S:g} s",
                "change --windows",
                kept_by="log",
            )

    def _channel(self, report: Report) -> Channel | None:
        by_offset = self._by_offset.get(report.channel)
        if given := self._by_frequency.get(report.channel):
            rate_hz = report.sensing.rate_hz
            if by_offset:
                return as_meant(given, None, rate_hz)
            if (channel := as_frequency(given, rate_hz)).frequency_hz is not None:
                return channel
        return by_offset


def differences(ours: Profile, theirs: Profile) -> Iterator[tuple[str, object, object]]:
    """Each setting that differs, with our value and theirs."""
    for key, our in vars(ours).items():
        if our != (their := getattr(theirs, key)):
            if key == "visits":
                yield "the hopping schedule", _schedule(our), _schedule(their)
            else:
                yield key, our, their


def _schedule(visits: Visits | None) -> str:
    return f"{visits.schedule} (every {visits.mean_s:.3g} s)" if visits else "none"


def _same(key: str, theirs: object, ours: object) -> None:
    if ours is not None and theirs != ours:
        raise RejectedError(
            "mismatch",
            f"{key} is {theirs} at the node and {ours} at the host",
            "set both alike",
            kept_by="log",
        )

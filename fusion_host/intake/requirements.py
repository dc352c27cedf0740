"""Checks each report against the host's own settings."""

from bandwatch.channels import channel_name
from bandwatch.messages import Report
from bandwatch.settings import Settings
from fusion_host.intake.rejection import RejectedError

MIN_EPOCH_S, MAX_EPOCH_S = 0.01, 3600.0


class Requirements:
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
                f"{MAX_EPOCH_S:g} s",
                "change --windows",
                kept_by="log",
            )


def _same(key: str, theirs: object, ours: object) -> None:
    if ours is not None and theirs != ours:
        raise RejectedError(
            "mismatch",
            f"{key} is {theirs} at the node and {ours} at the host",
            "set both alike",
            kept_by="log",
        )

"""What `replay` and `evaluate` share: opening recordings, and defaults that suit their length."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bandwatch.channels import channel_name
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.settings.sensing import DEFAULT_EPOCH_S, MAX_WINDOW, MAX_WINDOWS
from bandwatch.units import format_hz
from sdr.paced import open_as_set
from sdr.recordings import Recording

MAX_RECORDINGS = 256
_EPOCHS = 128
_MIN_WINDOW = 64
_MIN_WINDOWS = 8
_MIN_CHANNEL_BINS = 4
_MIN_CALIBRATION_EPOCHS = 4


def open_network(settings: Settings, paths: Sequence[Path]) -> list[Recording]:
    """Open one recording a node."""
    if not paths:
        raise InputError("there is no recording", "give one for each node")
    if len(paths) > MAX_RECORDINGS:
        raise InputError(f"{len(paths)} recordings are over the limit of {MAX_RECORDINGS}")
    recordings = [open_as_set(path, settings.radio) for path in paths]
    first = recordings[0]
    for other in recordings:
        if other.tuning.rate_hz != first.tuning.rate_hz:
            raise InputError(
                f"{first.path} has {format_hz(first.tuning.rate_hz)}S/s and {other.path} has "
                f"{format_hz(other.tuning.rate_hz)}S/s, but nodes need one rate",
                "run them apart, or give --rate",
            )
    return recordings


def with_shared_names(settings: Settings, recordings: Sequence[Recording]) -> Settings:
    """Name the channels, so that an offset is one channel even if the centres differ."""
    centres_hz = {recording.tuning.centre_hz for recording in recordings}
    centre_hz = centres_hz.pop() if len(centres_hz) == 1 else None
    rate_hz = recordings[0].tuning.rate_hz
    named = [
        c.model_copy(update={"name": channel_name(c, centre_hz, rate_hz)})
        for c in settings.channels
    ]
    return settings.model_copy(update={"channels": tuple(named)})


def scaled_to(settings: Settings, samples: int, rate_hz: float, *, silent: float) -> Settings:
    """Shorten the epoch and the calibration for a short recording, unless the user set them.

    `silent` is the share of the recording that may go to calibration.
    """
    sensing, given = settings.sensing, settings.sensing.model_fields_set
    wanted = samples / _EPOCHS
    if "calibrate_s" in given:
        wanted = min(wanted, sensing.calibrate_s * rate_hz / _MIN_CALIBRATION_EPOCHS)
    update: dict[str, Any] = {}
    if wanted < DEFAULT_EPOCH_S * rate_hz:
        epoch = 2 ** int(math.log2(max(wanted, 1)))
        if "window" not in given:
            window = min(max(epoch // _MIN_WINDOWS, _MIN_WINDOW), sensing.window)
            for channel in settings.all_channels:
                needed = min(_MIN_CHANNEL_BINS * rate_hz / channel.width_hz, MAX_WINDOW)
                window = max(window, 2 ** math.ceil(math.log2(needed)))
            update["window"] = window
        if sensing.windows is None:
            window = update.get("window", sensing.window)
            least = min(_MIN_WINDOWS, max(int(DEFAULT_EPOCH_S * rate_hz / window), 1))
            update["windows"] = min(max(epoch // window, least), MAX_WINDOWS)
        sensing = sensing.model_copy(update=update)
    if "calibrate_s" not in given:
        few_epochs = _MIN_CALIBRATION_EPOCHS * sensing.window * sensing.windows_at(rate_hz)
        calibrating = max(silent * samples, min(few_epochs, samples / 2))
        update["calibrate_s"] = min(calibrating / rate_hz, sensing.calibrate_s)
    return settings.changed("sensing", **update)

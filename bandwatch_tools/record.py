"""Save a radio's samples as SigMF."""

import logging
import math
import threading
from dataclasses import replace
from pathlib import Path

from bandwatch.errors import InputError, SourceError
from bandwatch.settings import Settings
from bandwatch_tools.arguments import Progress, ignore
from sdr.listening import PATIENCE_S, listening
from sdr.opening import open_source
from sdr.recordings.recording import MIN_SAMPLES
from sdr.recordings.writer import RecordingWriter
from sdr.source import Source

_MAX_SECONDS = 1e9

_log = logging.getLogger(__name__)


def record(
    settings: Settings,
    output: Path,
    seconds: float,
    stop: threading.Event,
    progress: Progress = ignore,
) -> None:
    """Record the settings' radio for `seconds` or until `stop`. A failure keeps what was saved."""
    radio = open_source(settings)
    rate_hz = radio.tuning.rate_hz
    if not seconds * rate_hz >= MIN_SAMPLES:
        raise InputError(f"--seconds {seconds:g} leaves nothing to record", "give a longer time")
    writer = RecordingWriter(
        output,
        latitude_deg=settings.gps.latitude_deg,
        longitude_deg=settings.gps.longitude_deg,
    )
    try:
        with writer:
            _copy(radio, writer, seconds, stop, progress)
    finally:
        if writer.samples:
            gaps = f", with {writer.gaps} gap{'s' * (writer.gaps > 1)}," if writer.gaps else ""
            _log.info("Saved %.6g s%s as %s", writer.samples / rate_hz, gaps, writer.meta_path)
    if not writer.samples:
        raise SourceError(
            f"{settings.radio.source} gave no samples, so nothing was saved", "check --source"
        )


def _copy(
    radio: Source,
    writer: RecordingWriter,
    seconds: float,
    stop: threading.Event,
    progress: Progress,
) -> None:
    rate_hz = radio.tuning.rate_hz
    wanted = round(min(seconds, _MAX_SECONDS) * rate_hz)
    # A timed recording may be a script's, which must not wait for ever on a dead radio.
    patience_s = PATIENCE_S if math.isfinite(seconds) else math.inf
    with listening(radio, stop, patience_s=patience_s) as blocks:
        for block in blocks:
            iq = block.iq[: wanted - writer.samples]
            writer.write(replace(block, iq=iq), radio.tuning)
            progress(len(iq) / wanted)
            if writer.samples >= wanted:
                break

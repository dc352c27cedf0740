"""`bandwatch record`: save a radio's samples as SigMF."""

import logging
import math
import threading
import time
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

import click

from bandwatch.errors import InputError, SourceError
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from sdr.opening import open_source
from sdr.recordings.recording import MIN_SAMPLES
from sdr.recordings.writer import RecordingWriter
from sdr.source import Fault, Source

log = logging.getLogger(__name__)

_MAX_SECONDS = 1e9
# A timed recording may be a script's, which must not wait for ever on a dead radio.
_PATIENCE_S = 30.0


@click.command()
@click.argument("output", type=Path)
@click.option(
    "--seconds",
    type=float,
    default=10.0,
    metavar="S",
    help="Seconds of samples to save, or inf to go on until stopped. Default: 10.",
)
@options.with_settings(*options.RADIO, *options.SIM)
def command(settings: Settings, output: Path, seconds: float) -> None:
    """Save a radio's samples as OUTPUT.sigmf-data and OUTPUT.sigmf-meta.

    Ctrl-C ends the recording early and keeps it.
    """
    stop = terminal.stop_on_signals()
    source = open_source(settings)
    rate_hz = source.tuning.rate_hz
    if not seconds * rate_hz >= MIN_SAMPLES:
        raise InputError(f"--seconds {seconds:g} leaves nothing to record; give a longer time")
    writer = RecordingWriter(
        output,
        latitude_deg=settings.gps.latitude_deg,
        longitude_deg=settings.gps.longitude_deg,
    )
    try:
        with writer:
            _record(source, writer, seconds, stop)
    finally:
        if writer.samples:
            gaps = f", with {writer.gaps} gap{'s' * (writer.gaps > 1)}," if writer.gaps else ""
            terminal.say(f"Saved {writer.samples / rate_hz:.6g} s{gaps} as {writer.meta_path}")
    if not writer.samples:
        raise SourceError(
            f"{settings.radio.source} gave no samples, so nothing was saved; check --source"
        )


def _record(source: Source, writer: RecordingWriter, seconds: float, stop: threading.Event) -> None:
    rate_hz = source.tuning.rate_hz
    wanted = round(min(seconds, _MAX_SECONDS) * rate_hz)
    blocks = source.blocks(stop)
    problem, heard_s = None, time.monotonic()
    try:
        with terminal.progress("Recording", wanted / rate_hz) as advance:
            for block in blocks:
                if isinstance(block, Fault):
                    if math.isfinite(seconds) and time.monotonic() - heard_s > _PATIENCE_S:
                        raise SourceError(f"no samples for {_PATIENCE_S:g} s: {block.message}")
                    if block.message != problem:
                        log.warning(block.message)
                    problem = block.message
                    continue
                problem, heard_s = None, time.monotonic()
                iq = block.iq[: wanted - writer.samples]
                writer.write(replace(block, iq=iq), source.tuning)
                advance(len(iq) / rate_hz)
                if writer.samples >= wanted:
                    break
    finally:
        # This releases the radio now, and switches its bias tee off.
        if isinstance(blocks, Generator):
            blocks.close()

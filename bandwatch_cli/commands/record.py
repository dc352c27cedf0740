"""`bandwatch record`: save a radio's samples as SigMF."""

import math
import threading
from dataclasses import replace
from pathlib import Path

import click

from bandwatch.errors import InputError, SourceError
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from sdr.listening import PATIENCE_S, listening
from sdr.opening import open_source
from sdr.recordings.recording import MIN_SAMPLES
from sdr.recordings.writer import RecordingWriter
from sdr.source import Source

_MAX_SECONDS = 1e9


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
        raise InputError(f"--seconds {seconds:g} leaves nothing to record", "give a longer time")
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
            f"{settings.radio.source} gave no samples, so nothing was saved", "check --source"
        )


def _record(source: Source, writer: RecordingWriter, seconds: float, stop: threading.Event) -> None:
    rate_hz = source.tuning.rate_hz
    wanted = round(min(seconds, _MAX_SECONDS) * rate_hz)
    # A timed recording may be a script's, which must not wait for ever on a dead radio.
    patience_s = PATIENCE_S if math.isfinite(seconds) else math.inf
    with (
        listening(source, stop, patience_s=patience_s) as blocks,
        terminal.progress("Recording", wanted / rate_hz) as advance,
    ):
        for block in blocks:
            iq = block.iq[: wanted - writer.samples]
            writer.write(replace(block, iq=iq), source.tuning)
            advance(len(iq) / rate_hz)
            if writer.samples >= wanted:
                break

"""A recording's spectrogram, with a box around each emission."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import fft

from bandwatch.arrays import Floats
from bandwatch.messages import Emission
from bandwatch.plotting import new_figure
from sdr.recordings import Recording
from sdr.source import to_complex

_BINS, _COLUMNS = 256, 1100
# A column shows the strongest of its runs of this many windows, so that a short burst is not
# averaged away in a long recording.
_RUN_WINDOWS = 16
_READ_WINDOWS = 256 * _RUN_WINDOWS
_MAX_BOXES, _MAX_LABELS = 2000, 40
_RANGE_DB = 30


def draw(recording: Recording, emissions: Iterable[Emission], path: Path) -> None:
    rate_hz, centre_hz = recording.tuning.rate_hz, recording.tuning.centre_hz
    levels_db, length_s = _spectrogram_db(recording)
    origin_hz, unit_hz = (centre_hz, 1e6) if centre_hz else (0.0, 1e3)
    low, high = ((origin_hz + side * rate_hz / 2) / unit_hz for side in (-1, 1))
    figure = new_figure(11, 5)
    axes = figure.subplots()
    floor_db = float(np.median(levels_db))
    image = axes.imshow(
        levels_db.T - floor_db,
        origin="lower",
        aspect="auto",
        extent=(0, length_s, low, high),
        vmin=-3,
        vmax=_RANGE_DB,
    )
    figure.colorbar(image, label="dB over the median")
    boxes = list(itertools.islice(emissions, _MAX_BOXES + 1))
    # The margin keeps a box from hiding what it marks.
    margin_s, margin_hz = length_s / 400, rate_hz / 150
    for each in boxes[:_MAX_BOXES]:
        left, right = each.start_s - margin_s, each.end_s + margin_s
        bottom, top = (
            (origin_hz + each.offset_hz + side * (each.width_hz / 2 + margin_hz)) / unit_hz
            for side in (-1, 1)
        )
        corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        axes.plot(*corners, ":" if each.standing else "-", color="white", linewidth=0.8)
        if len(boxes) <= _MAX_LABELS:
            place = max(left, 0), top
            axes.text(*place, str(each.id), color="white", size=7, va="bottom", clip_on=True)
    count = f"the first {_MAX_BOXES:,}" if len(boxes) > _MAX_BOXES else str(len(boxes))
    axes.set(xlim=(0, length_s), ylim=(low, high), xlabel="time (s)")
    axes.set_ylabel("frequency (MHz)" if centre_hz else "offset (kHz)")
    axes.set_title(f"Emissions in {recording.path.name}: {count}", parse_math=False)
    figure.savefig(path)


def _spectrogram_db(recording: Recording) -> tuple[Floats, float]:
    """[columns, bins], and the time that they cover."""
    size = min(_BINS, recording.samples)
    windows = recording.samples // size
    step = -(-windows // _COLUMNS)
    taper = np.hanning(size).astype(np.float32)
    columns = np.zeros((-(-windows // step), size))
    for column, start in zip(columns, range(0, windows, step), strict=True):
        stop = min(start + step, windows)
        for first in range(start, stop, _READ_WINDOWS):
            iq = recording.read(first * size, min(_READ_WINDOWS, stop - first) * size)
            samples = np.nan_to_num(to_complex(iq), posinf=0, neginf=0).reshape(-1, size)
            power = np.abs(fft.fft(samples * taper)).astype(float) ** 2
            runs = np.array_split(power, max(len(power) // _RUN_WINDOWS, 1))
            np.maximum(column, np.max([run.mean(axis=0) for run in runs], axis=0), out=column)
    levels_db = 10 * np.log10(np.maximum(fft.fftshift(columns, axes=1), 1e-30))
    return levels_db, windows * size / recording.tuning.rate_hz

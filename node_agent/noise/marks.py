"""The frequencies that the user has marked as spurs or as transmitters, as FFT bins."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bandwatch.errors import InputError
from bandwatch.settings.search import Mark
from sdr.source import Tuning

# A line between two bins puts nearly all of its power within this many bins of its frequency.
_REACH_BINS = 1.5


def marked_bins(marks: Sequence[Mark], tuning: Tuning, size: int) -> NDArray[np.bool_]:
    """Which of `size` FFT bins, lowest first, the marks cover. A mark may be out of the capture."""
    mask = np.zeros(size, bool)
    if not marks:
        return mask
    if tuning.centre_hz is None:
        raise InputError(
            "--spur and --transmitter name frequencies, but the centre is unknown", "give --centre"
        )
    bins_hz = tuning.centre_hz + fft.fftshift(fft.fftfreq(size)) * tuning.rate_hz
    for mark in marks:
        reach_hz = mark.width_hz / 2 + _REACH_BINS * tuning.rate_hz / size
        if abs(mark.frequency_hz - tuning.centre_hz) <= (tuning.rate_hz + mark.width_hz) / 2:
            mask |= np.abs(bins_hz - mark.frequency_hz) <= reach_hz
    return mask

"""Find the epochs of a recording that hold only noise.

Taking the quietest epochs would set a calibration too low, and raise false alarms. So an epoch is
passed over only if it is louder than the recording's floor by more than chance and drift explain,
and the earliest of the rest are taken, as a live node would take them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bandwatch.arrays import Floats, Mask
from bandwatch.units import from_db
from node_agent.noise.bins import widen
from node_agent.noise.capture import Capture
from node_agent.noise.gamma import TINY
from node_agent.sensing.energies import Analyser, inspect_input
from node_agent.sensing.sensor import unfit
from sdr.source import Iq

# The floor is the level that this many epochs reach, and this share of them: not one dropout.
_FLOOR_EPOCHS, _FLOOR_SHARE = 4, 0.02
# That floor lies 2 or 3 standard deviations under the mean of noise, which leaves 5 above it.
_SIGMAS = 8
# Means over runs of epochs show transmitters that are too weak to show in one.
_RUN_EPOCHS = (1, 4, 16, 64)
# Smaller steps are a receiver's own: of its gain, of its floor's shape, and of one channel.
_GAIN_STEP, _SHAPE_STEP, _CHANNEL_STEP = (math.log(from_db(db)) for db in (6.0, 1.0, 0.5))
# Automatic gain stays low for a moment after a burst, by up to 20 dB. A total power counts as the
# floor only if it is lower than that, or lasts for this share of the recording.
_RECOVERY_STEP, _LASTING_SHARE = math.log(from_db(20)), 0.15
# A channel that is 3 dB lower in the louder epochs held a transmitter in the calmer ones.
_TRANSMITTER_STEP = math.log(2)
# A lower quartile's standard deviation is at most this many times that of a mean.
_QUARTILE_DEVIATION = 2
# A recording is squelched if this share of it is constant, and the rest is 10 dB over its floor.
_SQUELCHED_SHARE, _SIGNAL_OVER_FLOOR = 0.05, math.log(10)


@dataclass(frozen=True)
class Survey:
    """Natural logarithms of power, for the epochs of a recording that are fit to calibrate on."""

    looked_at: int
    """How many epochs there were, fit or not."""
    epochs: NDArray[np.int_]
    total: Floats
    floor: Floats
    channels: Floats
    """[epochs, channels]"""
    squelched_floor: float | None
    """If the recording holds only signals and constant samples, the power of the floor in them."""

    @classmethod
    def of(cls, capture: Capture, epochs: Iterable[tuple[int, Iq]]) -> "Survey":
        bins = capture.bins
        analyse = Analyser(capture.profile.windows, bins.taper)
        members = bins.channels / bins.channels.sum(axis=1, keepdims=True)
        around = bins.free if bins.has_guard else np.ones(bins.size, bool)
        numbers, faults, rows = [], [], []
        for epoch, iq in epochs:
            converter = inspect_input(iq)
            numbers.append(epoch)
            faults.append(unfit(iq, converter) or "")
            spectrum = np.zeros(bins.size) if converter.fault else analyse(iq).mean
            floor = np.quantile(spectrum[around], 0.25)
            rows.append(np.append([spectrum.mean(), floor], members @ spectrum))
        table = np.log(np.maximum(np.reshape(rows, (len(rows), 2 + len(members))), TINY))
        fit, dead, clipping = (np.array(faults, str) == each for each in ("", "dead", "clipping"))
        live, squelched_floor = table[fit | clipping], None
        if len(live) and dead.mean() > _SQUELCHED_SHARE:
            noise_like = live[:, 0] - live[:, 1] < _SIGNAL_OVER_FLOOR
            if noise_like.sum() < min(_FLOOR_EPOCHS, len(live)):
                squelched_floor = math.exp(np.median(live[:, 1]))
        table = table[fit]
        epoch_numbers, total, floor = np.array(numbers, int)[fit], table[:, 0], table[:, 1]
        return cls(len(numbers), epoch_numbers, total, floor, table[:, 2:], squelched_floor)


def quiet_epochs(capture: Capture, survey: Survey, wanted: int, least: int) -> dict[int, Mask]:
    """Up to `wanted` quiet epochs for each channel, each with the channels that are busy in it."""
    if len(survey.epochs) < least:
        return {}
    bins, windows = capture.bins, capture.profile.windows
    least = max(least, _FLOOR_EPOCHS)
    deviation = math.sqrt(bins.redundancy / (bins.size * windows))
    floor_bins = int(bins.free.sum()) if bins.has_guard else bins.size
    floor_deviation = _QUARTILE_DEVIATION * math.sqrt(bins.redundancy / (floor_bins * windows))
    everywhere = np.ones(len(survey.epochs), bool)
    calm = _at_floor(survey.total, everywhere, deviation, _RECOVERY_STEP, least)
    lasting = max(least, int(survey.looked_at * _LASTING_SHARE))
    calm = _at_floor(survey.total, calm, deviation, _GAIN_STEP, lasting)
    # Under automatic gain a signal leaves the total as it is, and lowers the floor.
    calm = _at_floor(survey.total - survey.floor, calm, floor_deviation, _SHAPE_STEP, least)
    columns = []
    for power, members in zip(survey.channels.T, bins.channels, strict=True):
        over_floor = power - survey.floor
        spread = math.hypot(math.sqrt(bins.redundancy / (members.sum() * windows)), floor_deviation)
        # The calmest epochs may be those in which this channel is on, and a stronger one is off.
        step = max(_TRANSMITTER_STEP, _SIGMAS * spread)
        lower = np.all([v < np.median(v[calm]) - step for v in (power, over_floor)], axis=0)
        among = lower if lower.sum() >= least else calm
        columns.append(_at_floor(over_floor, among, spread, _CHANNEL_STEP, least))
    quiet = np.array(columns)
    if (together := quiet.all(axis=0)).sum() >= wanted:
        quiet &= together
    chosen = (quiet & (quiet.cumsum(axis=1) <= wanted)).any(axis=0)
    return dict(zip(survey.epochs[chosen].tolist(), ~quiet.T[chosen], strict=True))


def _at_floor(levels: Floats, among: Mask, deviation: float, step: float, least: int) -> Mask:
    """Those of `among` that are not clearly over the lowest of them, alone or as part of a run."""
    quiet = among.copy()
    for run in _RUN_EPOCHS:
        places = np.flatnonzero(quiet)
        if len(places) < max(2 * run, least):
            break
        means = np.convolve(levels[places], np.ones(run) / run, "valid")
        rank = min(max(least, int(len(means) * _FLOOR_SHARE)), len(means)) - 1
        limit = np.partition(means, rank)[rank] + max(step, _SIGMAS * deviation / math.sqrt(run))
        loud = np.convolve(means > limit, np.ones(run)) > 0
        if np.count_nonzero(~loud) >= least:
            quiet[places[loud]] = False
    # The epochs at a burst's ends may hold a little of it.
    inner = quiet & ~widen(among & ~quiet)
    return inner if inner.sum() >= least else quiet

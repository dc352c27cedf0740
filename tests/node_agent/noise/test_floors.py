"""Simulated noise on real floors as they move, at the field defaults. -s prints the figures."""

import itertools

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from node_agent.noise.bins import running_median
from tests.support.real_noise import (
    alarms,
    floors,
    moving_floor,
    sense,
    sense_drawn,
    shaped_noise,
    show,
)

CENTRE_HZ = 150e6
RATE_HZ, WINDOWS, CALIBRATION_EPOCHS = 2_048_000, 1000, 20
# Ten minutes of half-second epochs.
EPOCHS_PER_ROW = 1200
# The third channel holds the hydrogen line, which is a real signal.
OFFSETS_KHZ = (-700, -400, 300, 750)
CLEAR = [0, 1, 3]
# The last row before the comb of spurs comes on to stay for hours.
COMB_ROW = 24
SETTINGS = {"channels": [f"{offset}k:200k" for offset in OFFSETS_KHZ]}


def spectra(rows, epochs_per_row=EPOCHS_PER_ROW):
    """At −30 dBFS. The node calibrates on the first row."""
    rows = rows * (1e-3 / np.median(rows))
    return itertools.chain([rows[0]] * CALIBRATION_EPOCHS, moving_floor(rows, epochs_per_row))


def run(rows, epochs_per_row=EPOCHS_PER_ROW, settings=SETTINGS):
    rng = np.random.default_rng(0)
    profile, llrs = sense_drawn(settings, RATE_HZ, spectra(rows, epochs_per_row), rng, CENTRE_HZ)
    assert (profile.window, profile.windows) == (1024, WINDOWS)
    assert llrs.shape == ((len(rows) - 1) * epochs_per_row, len(OFFSETS_KHZ))
    assert np.isfinite(llrs).all()
    return profile, llrs


def rates(label, profile, llrs):
    """Print each channel's rate. Returns the interval for the channels with no signal."""
    for offset, column in zip(OFFSETS_KHZ, llrs.T, strict=True):
        show(f"{label}, {offset} kHz", *alarms(profile, [column]))
    return show(f"{label}, clear channels", *alarms(profile, [llrs[:, CLEAR].ravel()]))


@pytest.mark.slow
def test_drawn_spectra_alarm_as_iq_does():
    # The comb comes on in these rows, so both low and high rates are compared.
    rows, rng = floors("8-hours-spur-comb")[22:32], np.random.default_rng(1)
    noise = (shaped_noise(rng, spectrum, WINDOWS) for spectrum in spectra(rows, 8))
    (profile, from_iq), (_, drawn) = sense(SETTINGS, RATE_HZ, noise), run(rows, 8)
    for pair in zip(from_iq.T, drawn.T, strict=True):
        lows, highs = np.transpose([binomial_interval(*alarms(profile, [llrs])) for llrs in pair])
        assert lows.max() < highs.min()
    assert alarms(profile, [from_iq.ravel()])[0] > 20


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_a_floor_that_drifts(request):
    rows = floors("19-hours")
    low, high = rates("19-hours", *run(rows if request.config.getoption("--long") else rows[:3]))
    assert 0.002 < low < high < 0.02


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_the_rate_holds_until_spurs_appear_in_the_channel(request):
    rows, quiet_rows = floors("8-hours-spur-comb"), COMB_ROW
    if not request.config.getoption("--long"):
        rows, quiet_rows = rows[[0, 1, 35]], 1
    profile, llrs = run(rows)
    before, after = np.split(llrs, [quiet_rows * EPOCHS_PER_ROW])
    low, high = rates("before the comb", profile, before)
    assert 0.002 < low < high < 0.02
    # A new spur is energy in the channel, which the node must not learn as noise.
    assert rates("from then on", profile, after)[0] > 0.1


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_marking_the_combs_spurs_removes_most_of_its_alarms(request):
    rows = floors("8-hours-spur-comb")
    # Every peak that ever stands 3% over the floor, as a user would read them from a spectrum.
    heights = np.max([row / running_median(row, 8) for row in rows[COMB_ROW:]], axis=0)
    peaks = (heights > 1.03) & (heights >= np.maximum(np.roll(heights, 1), np.roll(heights, -1)))
    spurs = CENTRE_HZ + (np.flatnonzero(peaks) - 512) * RATE_HZ / 1024
    epochs_per_row = EPOCHS_PER_ROW if request.config.getoption("--long") else 40
    rows = rows[COMB_ROW - 1 :]
    marked = run(rows, epochs_per_row, SETTINGS | {"search.spurs": spurs.tolist()})
    # What is left comes from the floor between the lines, which moves when the comb switches.
    high = rates(f"{len(spurs)} spurs marked", *marked)[1]
    assert high < rates("none marked", *run(rows, 40))[0] / 10

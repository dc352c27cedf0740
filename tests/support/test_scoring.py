"""The score, and the truth of the scenes that it is used on."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft

from sdr.source import to_complex
from tests.support.busy_bands import SCENES
from tests.support.scoring import Label, air, score, touch

LABEL = Label(start_s=1.0, duration_s=1.0, offset_hz=100e3, width_hz=35e3)


def row(label=LABEL, standing=False, **changes):
    return SimpleNamespace(**label._asdict() | changes, standing=standing)


@pytest.mark.parametrize(
    ("label", "field", "right", "wrong"),
    [
        (LABEL, "start_s", 1.4005, 1.4015),
        (LABEL, "duration_s", 0.5995, 0.5985),
        (LABEL, "duration_s", 1.668, 1.669),
        (LABEL, "offset_hz", 88.4e3, 88.3e3),
        (LABEL._replace(width_hz=1e3), "offset_hz", 102e3, 102.1e3),
        (LABEL, "width_hz", 10e3, 9.9e3),
        (LABEL, "width_hz", 74e3, 74.1e3),
    ],
)
def test_a_row_is_right_up_to_each_limit(label, field, right, wrong):
    assert score([label], [row(label, **{field: right})]) == ([label], [], [])
    stray = row(label, **{field: wrong})
    assert score([label], [stray]) == ([], [label], [stray])


def test_one_row_serves_one_label_and_as_many_are_paired_as_can_be():
    later = LABEL._replace(start_s=1.5)
    between = row(start_s=1.25)
    assert [len(each) for each in score([LABEL, later], [between])] == [1, 1, 0]
    assert score([LABEL, later], [between, row()]) == ([LABEL, later], [], [])
    assert score([LABEL], [row(), row()]) == ([LABEL], [], [row()])


def test_only_a_standing_line_away_from_every_label_is_excused():
    spur, ghost = (row(standing=True, offset_hz=hz, width_hz=1e3) for hz in (0, 110e3))
    burst = row(offset_hz=0)
    assert score([LABEL], [spur, ghost, burst]).left_over == [ghost, burst]
    assert score([], [spur]) == score([], []) == ([], [], [])


def test_the_real_signals_have_files_and_labels():
    assert all(each.path.exists() and each.labels for each in air().values())
    assert all(label.snr_db for label in air()["meters.cu8"].labels)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SCENES if name != "quiet"])
def test_each_label_holds_the_power_that_it_claims(name):
    scene = SCENES[name](1, seconds=2.0)
    samples, rate_hz = to_complex(scene.iq), scene.rate_hz
    hz = fft.fftfreq(len(samples), 1 / rate_hz)
    floor = np.mean(np.abs(fft.fft(samples, norm="ortho")[np.abs(hz) > 0.48 * rate_hz]) ** 2)
    assert scene.labels
    for label in scene.labels:
        first = round(label.start_s * rate_hz)
        cut = samples[first : first + round(label.duration_s * rate_hz)]
        inside = np.abs(fft.fftfreq(len(cut), 1 / rate_hz) - label.offset_hz) <= label.width_hz / 2
        power = np.mean(np.abs(fft.fft(cut, norm="ortho")[inside]) ** 2)
        assert 10 * np.log10(power / floor - 1) == pytest.approx(label.snr_db, abs=1.5), label


def test_a_seed_gives_one_band_whose_bursts_never_meet():
    scene, again = (SCENES["mixed-bursts"](2, seconds=1.0) for _ in range(2))
    assert np.array_equal(scene.iq, again.iq)
    assert len(scene.labels) == 80
    assert not any(touch(a, b, 0.03) for a, b in itertools.combinations(scene.labels, 2))
    assert SCENES["mixed-bursts"](2, seconds=1.0, flaws=True).labels == scene.labels

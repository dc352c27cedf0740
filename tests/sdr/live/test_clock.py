"""The sample clock, against simulated radios whose samples' true times are known."""

import numpy as np
import pytest

from sdr.live.clock import SETTLE_S, TOLERANCE_S, SampleClock

RATE_HZ = 250_000
UNIX_S = 1.8e9


class Radio:
    """Takes a burst every `burst_s` by its own crystal, and delivers it in order, in pieces."""

    def __init__(self, burst_s=0.064, pieces=1, ppm=0.0, jitter_s=0.002):
        self.clock = SampleClock(RATE_HZ)
        self.ppm, self.jitter_s, self.offset_s = ppm, jitter_s, UNIX_S
        self.now_s = self.arrived_s = 100.0
        self._size, self._pieces = round(burst_s * RATE_HZ / pieces), pieces
        self._rng = np.random.default_rng(1)
        # For each block: its stamp's error, its gap flag and its true time.
        self.rows = []

    def run(self, seconds, link_speed=1000.0):
        end_s, piece_s = self.now_s + seconds, self._size / RATE_HZ / (1 + self.ppm * 1e-6)
        while self.now_s < end_s:
            pieces = [_Piece(self._size, self.now_s + n * piece_s) for n in range(self._pieces)]
            self.now_s += self._pieces * piece_s
            sent_s = self.now_s + self._rng.exponential(self.jitter_s)
            for piece in pieces:
                self.arrived_s = max(self.arrived_s, sent_s) + piece_s / link_speed
                for block in self.clock.push(piece, self.arrived_s, self.offset_s):
                    true_s = block.iq.taken_s
                    self.rows.append(
                        (block.start_s - self.offset_s - true_s, block.after_gap, true_s)
                    )
        return self

    def check(self, gaps, error_s=TOLERANCE_S):
        errors_s, flags, true_s = np.transpose(self.rows)
        assert np.abs(errors_s).max() < error_s
        assert flags.sum() == gaps
        broken = np.diff(true_s) > self._size / RATE_HZ + TOLERANCE_S
        assert flags[1:][broken].all()
        assert self.now_s - true_s[-1] < 2
        return errors_s


class _Piece:
    def __init__(self, size, taken_s):
        self.size, self.taken_s = size, taken_s

    def __len__(self):
        return self.size


USB, RTL_TCP = {}, {"burst_s": 0.524288, "pieces": 4}
BOTH = pytest.mark.parametrize("delivery", [USB, RTL_TCP], ids=["usb", "rtl_tcp"])


def test_a_crystals_error_does_not_build_up_over_days():
    radio = Radio(burst_s=1.4, jitter_s=0.0005)
    for ppm, mean_ppm in ((100, 100), (-100, 0)):
        radio.ppm = ppm
        radio.run(86_400).check(gaps=1, error_s=0.006)
        assert radio.clock.measured_rate_hz == pytest.approx(
            RATE_HZ * (1 + mean_ppm / 1e6), abs=0.1
        )
    assert radio.clock.lost_s == 0


@BOTH
@pytest.mark.parametrize("ppm", [-488, 0, 488])
def test_stamps_do_not_jitter_with_delivery(delivery, ppm):
    errors_s = Radio(ppm=ppm, **delivery).run(600).check(gaps=1)
    assert np.abs(np.diff(errors_s)).max() < 0.0001


def test_delays_longer_than_the_tolerance_are_not_taken_for_loss():
    radio = Radio().run(5)
    radio.jitter_s = 0.02
    radio.run(600).check(gaps=1, error_s=0.005)


@BOTH
def test_the_first_samples_are_discarded(delivery):
    assert Radio(**delivery).run(5).rows[0][2] >= 100 + SETTLE_S


@BOTH
@pytest.mark.parametrize("step_s", [-1.7e9, -3600, -0.4, -0.06, 0.06, 0.4, 1.7e9])
def test_a_clock_step_is_followed_at_once_and_flagged(delivery, step_s):
    radio = Radio(**delivery).run(10)
    radio.offset_s += step_s
    radio.run(10).check(gaps=2, error_s=0.005)
    assert (radio.clock.steps, radio.clock.lost_s) == (1, 0)


@BOTH
@pytest.mark.parametrize("slew", [-0.083, -4e-4, 4e-4, 0.083])
def test_a_slew_is_followed_with_no_gap(delivery, slew):
    radio = Radio(**delivery).run(5)
    for _ in range(300):
        radio.offset_s += slew * delivery.get("burst_s", 0.064)
        radio.run(0.01)
    radio.check(gaps=1, error_s=0.006)
    assert (radio.clock.steps, radio.clock.lost_s) == (0, 0)


@BOTH
@pytest.mark.parametrize("lost_s", [0.03, 0.5, 2, 40, 86_400])
def test_unsignalled_loss_is_flagged_and_measured(delivery, lost_s):
    radio = Radio(**delivery).run(10)
    radio.now_s += lost_s
    radio.run(10).check(gaps=2, error_s=0.01)
    assert radio.clock.lost_s == pytest.approx(lost_s, abs=0.01)


@BOTH
def test_a_hold_up_loses_nothing_and_old_samples_keep_their_time(delivery):
    radio = Radio(**delivery).run(10)
    radio.arrived_s += 2.5
    radio.run(10, link_speed=300).check(gaps=1, error_s=0.01)
    assert radio.clock.lost_s == 0


@BOTH
@pytest.mark.parametrize("running_s", [0, 10])
@pytest.mark.parametrize("link_speed", [1.5, 40])
def test_a_stale_backlog_is_never_stamped_as_new(delivery, running_s, link_speed):
    radio = Radio(**delivery).run(running_s)
    radio.arrived_s += 8
    # The slow link itself delays the end of each burst.
    error_s = 0.01 + delivery.get("burst_s", 0.064) / link_speed
    radio.run(40, link_speed).check(gaps=1 + bool(running_s), error_s=error_s)


@pytest.mark.parametrize("ratio", [0.125, 0.85, 1.17, 8])
def test_samples_at_another_rate_are_measured_and_not_used(ratio):
    radio = Radio(ppm=(ratio - 1) * 1e6).run(20)
    assert not radio.rows
    assert radio.clock.adrift_s > 18
    assert radio.clock.measured_rate_hz == pytest.approx(ratio * RATE_HZ, rel=0.01)


def test_steady_small_losses_show_in_the_measured_rate():
    radio = Radio()
    for _ in range(100):
        radio.run(1).now_s += 0.005
    radio.run(4).check(gaps=pytest.approx(16, abs=6), error_s=TOLERANCE_S + 0.002)
    assert radio.clock.measured_rate_hz == pytest.approx(0.995 * RATE_HZ, rel=0.001)

"""The cut after a retune, on simulated links whose samples' true times are known."""

import socket
import types

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr.live import rtl2832, rtl_tcp_retunes
from sdr.live import source as live
from sdr.live.connection import OutageError
from sdr.live.reach import reaches
from sdr.live.retuning import Retuner
from sdr.source import Block, Tuning
from tests.support.numbered import numbered

RATE_HZ, SIZE = 1000, 50
BLOCK_S = SIZE / RATE_HZ


class Link:
    """Block n arrives `delay_s(n)` late, and in order. The radio retunes once, at `retune_s`."""

    name, rate_advice, max_lost_s, reopens, settle_s = "the link", "mend it", 9e9, True, 0.0
    tuning = Tuning("link", RATE_HZ)

    def __init__(self, delay_s, retune_s, seconds):
        self.retuner = Retuner(self.name, lambda *_: None)
        self.source = live.TunableSource(self)
        self._delay_s, self._retune_s, self._count = delay_s, retune_s, round(seconds / BLOCK_S)

    def arrivals(self, _stop):
        arrived_s = 0.0
        with self.retuner.sending(lambda _: self.retuner.succeeded(self._retune_s)):
            for n in range(self._count):
                arrived_s = max(arrived_s, (n + 1) * BLOCK_S + self._delay_s(n))
                if arrived_s > self._retune_s and self.retuner.centre_hz is None:
                    self.source.retune(1e8)
                yield numbered(n * SIZE, SIZE).view(Taken).at(n * SIZE), arrived_s

    def retuned(self):
        """The true time of each block's first sample after the retune, and whether it reopened."""
        blocks: list[Block] = []
        self.source._queue.put = lambda block, _: blocks.append(block)
        try:
            self.source._drain(None)
        except OutageError:
            reopened = True
        else:
            reopened = False
        return [(b.iq.end - len(b.iq)) / RATE_HZ for b in blocks if b.centre_hz], reopened


class Taken(type(numbered(0, 0))):
    """Samples that know where their block ends, however they are cut."""

    def at(self, first):
        self.end = first + len(self)
        return self

    def __array_finalize__(self, other):
        self.end = getattr(other, "end", None)


def test_a_prompt_link_wastes_nothing():
    taken_s, reopened = Link(lambda _: 0.0, 3.0123, 5).retuned()
    assert not reopened
    assert taken_s[0] == pytest.approx(3.013, abs=1e-6)


@pytest.mark.parametrize(
    "delay_s",
    [lambda n: 0.2 * (n > 40), lambda n: 5.0 * (n > 40), lambda n: n * BLOCK_S * 9e-4],
    ids=["a short queue", "a long queue", "a queue that grows like a slow crystal"],
)
def test_a_stream_that_runs_stale_is_reopened_and_never_trusted(delay_s):
    assert Link(delay_s, 200.0, 210).retuned() == ([], True)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.lists(st.sampled_from([0, 0.01, 0.025, 0.1, 0.5, 2]), min_size=8, max_size=8),
    st.floats(1, 8),
)
def test_no_pattern_of_delays_lets_an_old_sample_through(delays_s, retune_s):
    taken_s, _ = Link(lambda n: [0, *delays_s][n // 25], retune_s, 11).retuned()
    # What a crystal could have drifted in the time.
    assert min(taken_s, default=retune_s) >= retune_s - 3e-4 * 11


def test_the_allowance_starts_again_after_a_held_up_command_or_a_paused_server(monkeypatch):
    link = types.SimpleNamespace(now_s=0.0, unacknowledged=False)
    monkeypatch.setattr(rtl_tcp_retunes, "uptime_s", lambda: link.now_s)
    monkeypatch.setattr(rtl_tcp_retunes, "_is_unacknowledged", lambda _: link.unacknowledged)

    def done_s(now_s, unacknowledged=False):
        link.now_s, link.unacknowledged = now_s, unacknowledged
        return retunes.done_s(now_s)

    near, far = socket.socketpair()
    with near, far:
        retunes = rtl_tcp_retunes.TcpRetunes(near, 0.125, 2**17)
        assert [done_s(0.5), done_s(1), done_s(2)] == [None, 0.625, None]
        retunes.send(1e8)
        assert [done_s(2.001, True), done_s(2.1), done_s(3)] == [None, None, 2.125]
        retunes.send(2e8)
        assert [done_s(3.2, True), done_s(3.5), done_s(4)] == [None, None, 3.625]
        retunes.send(3e8)
        assert [done_s(6), done_s(7)] == [None, 6.125]
        retunes.send(4e8)
        assert [done_s(9), done_s(11), done_s(13), done_s(15)] == [None, None, None, 13.125]
        assert list(rtl2832.COMMAND.iter_unpack(far.recv(99))) == [
            (1, n * 1e8) for n in (1, 2, 3, 4)
        ]


def test_the_kernel_tells_whether_a_command_has_been_taken():
    near, far = socket.socketpair()
    with near, far:
        near.sendall(b"12345")
        assert rtl_tcp_retunes._is_unacknowledged(near)
        far.recv(5)
        assert not rtl_tcp_retunes._is_unacknowledged(near)


@pytest.mark.parametrize(
    ("tuner", "low_hz", "high_hz", "reached"),
    [
        (rtl2832.E4000, 1e9, 1.3e9, False),
        (rtl2832.E4000, 1.2e9, 1.2e9, False),
        (rtl2832.E4000, 1.3e9, 2.1e9, True),
        (4, 200e6, 500e6, False),
        (rtl2832.UNKNOWN_TUNER, 1e5, 3e9, True),
    ],
)
def test_a_range_may_not_cross_a_tuners_gap(tuner, low_hz, high_hz, reached):
    assert (rtl2832.out_of_reach(tuner, low_hz, high_hz) is None) == reached


def test_bands_that_touch_cover_a_range_together():
    assert reaches([(5, 9), (1, 5)], 2, 8)
    assert not reaches([(6, 9), (1, 5)], 2, 8)

"""What every real radio shares, on links that need no waiting."""

import itertools
import math
import threading
import types

import numpy as np
import pytest

from bandwatch.channels import place_channels
from bandwatch.errors import Fault, SourceError
from bandwatch.settings import load_settings
from node_agent.sensing.epochs import EpochCutter
from sdr.live import source as live
from sdr.live.block_queue import MAX_QUEUED_BYTES, MAX_QUEUED_S, BlockQueue
from sdr.live.connection import OutageError, StoppedError
from sdr.source import Block, Tuning
from tests.support.listening import Listener
from tests.support.numbered import check_stamps, first_index, numbered

RATE_HZ = 10_000
SIZE = 1000


class RadioConnection:
    """Each opening plays the next script: `n` for the block numbered n, or something to call."""

    name, rate_advice, max_lost_s, reopens = "the link", "mend it", math.inf, True
    tuning = Tuning("first", RATE_HZ)

    def __init__(self, *scripts):
        self._scripts = iter(scripts)

    def arrivals(self, stop):
        self._stop = stop
        for step in next(self._scripts):
            if callable(step):
                step()
            else:
                n, arrived_s = step if isinstance(step, tuple) else (step, None)
                yield numbered(n * SIZE, SIZE), arrived_s or (n + 1) * SIZE / RATE_HZ

    def idle(self):
        self._stop.wait()
        raise StoppedError


def outage():
    raise OutageError("gone")


@pytest.fixture(autouse=True)
def offset(monkeypatch):
    """Unix time less the links' time."""
    clock = types.SimpleNamespace(s=0.0)
    monkeypatch.setattr(live, "unix_offset_s", lambda: clock.s)
    return clock


def rest_of(radio):
    return radio.blocks + [item for item in radio.items if isinstance(item, Block)]


def test_a_slow_consumer_drops_whole_epochs_and_never_gets_old_samples_as_new(caplog):
    paused, finished = threading.Event(), threading.Event()
    link = RadioConnection([*range(20), paused.wait, *range(20, 200), finished.set])
    with Listener(live.LiveSource(link)) as radio:
        radio.unbroken(1.4)
        paused.set()
        assert finished.wait(60)
        blocks = rest_of(radio)
    check_stamps(blocks, RATE_HZ)
    assert radio.source.delivery.dropped_s == pytest.approx(18 - MAX_QUEUED_S)
    assert "too slow" in caplog.text

    settings = load_settings(None, {"sensing.window": 100})
    cutter = EpochCutter(place_channels(settings, RATE_HZ, None)[0].profile)
    epochs = [
        (epoch, first_index(Block(iq.reshape(-1, 2), epoch / 2), RATE_HZ))
        for block in blocks
        for epoch, iq in cutter.push(block)
    ]
    assert epochs == [(epoch, epoch * 5000) for epoch in (2, 3, 36, 37, 38, 39)]
    assert cutter.dropped == 32


def test_the_queue_is_bounded_in_bytes_at_a_high_rate():
    handover, iq = BlockQueue(), np.zeros((2**19, 2), np.float32)
    for _ in range(40):
        handover.put(Block(iq, 0), Tuning("fast", 20e6))
    handover.close()
    kept = [handover.get(0)[0] for _ in range(MAX_QUEUED_BYTES // iq.nbytes)]
    assert [block.after_gap for block in kept[:2]] == [True, False]
    with pytest.raises(EOFError):
        handover.get(0)


def test_the_queue_holds_a_second_and_a_half_of_a_wide_radio():
    handover, iq = BlockQueue(), np.zeros((200_000, 2), np.int16)
    for _ in range(150):
        handover.put(Block(iq, 0), Tuning("wide", 20e6))
    assert handover.dropped_s == 0


@pytest.mark.parametrize("step_s", [-86_400, 1.7e9])
def test_epochs_follow_a_clock_step(offset, step_s):
    offset.s = 1e6
    link = RadioConnection([*range(15), lambda: setattr(offset, "s", 1e6 + step_s), *range(15, 25)])
    with Listener(live.LiveSource(link)) as radio:
        blocks = rest_of(radio)
    settings = load_settings(None, {"sensing.window": 100})
    cutter = EpochCutter(place_channels(settings, RATE_HZ, None)[0].profile)
    epochs = [epoch - 2e6 for block in blocks for epoch, _ in cutter.push(block)]
    assert epochs == [2, 3 + 2 * step_s, 4 + 2 * step_s]
    assert (radio.source.delivery.clock_steps, cutter.dropped) == (1, 0)


def test_retries_back_off_to_a_limit(monkeypatch):
    waits_s = []
    monkeypatch.setattr(live, "FIRST_RETRY_S", 0.5)
    never = types.SimpleNamespace(wait=waits_s.append)
    live.LiveSource(RadioConnection(*[[outage]] * 9, range(10)))._run(never)
    assert waits_s == [0.5, 1, 2, 4, 8, 16, 30, 30, 30]


def test_a_silent_radio_yields_faults_until_it_is_stopped():
    link = RadioConnection([lambda: link.idle()])
    with Listener(live.LiveSource(link)) as radio:
        waiting = Fault("radio_starting", "waiting for the first samples from the link")
        assert list(itertools.islice(radio.items, 3)) == [waiting] * 3
        radio.stop.set()
        assert not list(radio.items)
    assert "radio" not in [thread.name for thread in threading.enumerate()]


def test_queued_blocks_keep_the_tuning_of_the_radio_that_took_them():
    finished = threading.Event()

    def swap():
        link.tuning = Tuning("second", RATE_HZ)

    link = RadioConnection([*range(10), outage], [swap, *range(50, 60), finished.set])
    with Listener(live.LiveSource(link)) as radio:
        radio.block()
        assert finished.wait(60)
        seen = {(b.start_s > 5, radio.source.tuning.radio) for b in radio.items if type(b) is Block}
    assert seen == {(False, "first"), (True, "second")}


def test_a_link_that_falls_ever_further_behind_is_reopened():
    falling_behind = [(n, 2 + (n - 19) * 0.1 * 1.02) for n in range(20, 2000)]
    link = RadioConnection([*range(20), *falling_behind], range(3000, 3010))
    link.max_lost_s = 0.25
    source, blocks = live.LiveSource(link), []
    source._queue.put = lambda block, _: blocks.append(block)
    source._run(threading.Event())
    check_stamps(blocks, RATE_HZ)
    assert source.delivery.outages == 1
    assert blocks[-1].start_s > 300


@pytest.mark.parametrize(("speed", "seen"), [(0.125, "1.2k"), (1.2, "12k")])
def test_a_wrong_rate_is_named(speed, seen):
    link = RadioConnection(
        [*((n, 1 + n * 0.1 / speed) for n in range(int(100 * speed))), lambda: link.idle()]
    )
    with Listener(live.LiveSource(link)) as radio:
        radio.fault(f"arrive at about {seen}S/s, not at the set 10kS/s; mend it")
    assert not radio.blocks


def test_a_radio_that_only_trickles_is_reopened():
    link = RadioConnection(
        [*((n, 1.0 + n) for n in range(40)), lambda: link.idle()], range(1000, 1010)
    )
    with Listener(live.LiveSource(link)) as radio:
        assert radio.block().start_s > 100


def test_a_failure_of_the_thread_reaches_the_consumer():
    def fail():
        raise SourceError("broken")

    with (
        Listener(live.LiveSource(RadioConnection([fail]))) as radio,
        pytest.raises(SourceError, match="broken"),
    ):
        radio.block()

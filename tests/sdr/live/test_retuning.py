"""Retuning, through the real libraries and Debian's real rtl_tcp, over the stand-in libusb."""

import math
import os
import signal
import time
from contextlib import ExitStack, contextmanager

import pytest

from bandwatch.errors import Fault, InputError
from sdr.live import process
from sdr.live.retuning import Retuner
from sdr.opening import open_source
from sdr.source import NOT_TUNED, Tunable
from tests.support.hopping import (
    CARRIER_DB,
    CARRIER_HZ,
    LOUD_HZ,
    QUIET_HZ,
    RADIO,
    dwell,
    loud_share,
    shares,
    visit,
)
from tests.support.listening import listen, radio_settings
from tests.support.numbered import check_stamps
from tests.support.soapy import use_soapy
from tests.support.standin import StandIn, debian_rtl_tcp

slow = pytest.mark.slow


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Gives the stand-in, with the strong carrier on the air, and a listener."""

    @contextmanager
    def plug(route, model="r820t", **settings):
        library = "shipped" if route == "shipped" else "debian"
        dongle = StandIn(tmp_path / "usb", model=model, library=library).use(monkeypatch)
        dongle.transmit(CARRIER_HZ, CARRIER_DB)
        with ExitStack() as stack:
            source = stack.enter_context(debian_rtl_tcp()) if route == "rtl_tcp" else "rtlsdr"
            if route == "soapy":
                use_soapy(monkeypatch)
                source = "soapy:driver=rtlsdr"
            yield dongle, stack.enter_context(listen(source, **RADIO | settings))

    return plug


def start_late(dongle, radio, late_s=0.13):
    """From now on retunes end late, and the old centre is heard until they do."""
    visit(radio, LOUD_HZ)
    dongle.set("late")
    dongle.retune_in(late_s)


def leaks(radio):
    """A pause of the machine can outlast a late retune, and so hide the leak of one hop."""

    def hop():
        visit(radio, LOUD_HZ, 0.3)
        return loud_share(visit(radio, QUIET_HZ))

    return any(hop() > 0 for _ in range(5))


@pytest.mark.parametrize(
    "route", ["shipped", *(pytest.param(r, marks=slow) for r in ("rtl_tcp", "soapy"))]
)
def test_a_strong_carrier_leaves_nothing_in_the_next_hop_unless_the_guard_is_out(
    plug, route, monkeypatch
):
    # The server's own thread may wait for a starved machine, which no client can know.
    tries = 3 if route == "rtl_tcp" else 1
    with plug(route) as (dongle, radio):
        start_late(dongle, radio)
        tuning = radio.source.tuning
        assert any(shares(radio, 2) == (1, 0) for _ in range(tries))
        assert radio.source.tuning == tuning and tuning.centre_hz == LOUD_HZ
        assert radio.source.delivery.dropped_s == 0

        clean = Retuner.clean

        def unguarded(retuner, blocks, _end_s, rate_hz):
            retuner._clean_from_s = 0.0
            return clean(retuner, blocks, time.time(), rate_hz)

        monkeypatch.setattr(Retuner, "clean", unguarded)
        assert leaks(radio)


@slow
def test_too_short_an_allowance_lets_a_late_server_leak(plug):
    with plug("rtl_tcp", retune_s=0.02) as (dongle, radio):
        assert radio.source.settle_s == 0.02
        start_late(dongle, radio)
        assert leaks(radio)


@pytest.mark.parametrize("route", ["shipped", pytest.param("rtl_tcp", marks=slow)])
def test_a_slow_or_hasty_consumer_gets_only_the_last_centre(plug, route):
    with plug(route) as (dongle, radio):
        start_late(dongle, radio, 0.05)
        time.sleep(0.3)
        assert loud_share(visit(radio, QUIET_HZ)) == 0
        before = dongle.calls("centre")
        for _ in range(10_000):
            radio.source.retune(LOUD_HZ)
        assert loud_share(visit(radio, QUIET_HZ, 0.2)) == 0
        assert len(dongle.calls("centre")) - len(before) < 100


@pytest.mark.parametrize(
    ("route", "stall_s"),
    [
        ("shipped", 0.4),
        pytest.param("shipped", 1.5, marks=slow),
        pytest.param("soapy", 0.4, marks=slow),
        pytest.param("rtl_tcp", 0.4, marks=slow),
    ],
)
def test_samples_that_waited_for_a_stalled_driver_are_not_taken_for_new(
    plug, route, stall_s, monkeypatch
):
    """The shorter stall fills USB's buffers, and the longer overruns them."""
    monkeypatch.setattr("sdr.live.connection.STALL_S", 3.0)
    with plug(route) as (dongle, radio):
        start_late(dongle, radio, 0.05)
        pid, before = dongle.calls("pid")[-1], len(radio.blocks)
        os.kill(pid, signal.SIGSTOP)
        radio.source.retune(QUIET_HZ)
        time.sleep(stall_s)
        os.kill(pid, signal.SIGCONT)
        assert loud_share(dwell(radio, QUIET_HZ, before)) == 0


@pytest.mark.parametrize("route", ["shipped", pytest.param("debian", marks=slow)])
def test_a_retune_that_does_not_lock_gives_a_fault_and_no_samples(plug, route):
    with plug(route) as (dongle, radio):
        start_late(dongle, radio, 0)
        dongle.set("unlocked")
        before = len(radio.blocks)
        radio.source.retune(QUIET_HZ)
        for _ in range(3):
            assert radio.fault("cannot tune to 868.3MHz; its oscillator").code == NOT_TUNED
        assert len(radio.blocks) == before
        dongle.set("unlocked", False)
        assert loud_share(dwell(radio, QUIET_HZ, before)) == 0

        radio.source.retune(2.44e9)
        assert radio.fault("cannot tune to 2.44GHz; its R820T").code == NOT_TUNED
        assert loud_share(visit(radio, LOUD_HZ)) == 1


@pytest.mark.parametrize("fault", ["crashed", pytest.param("retune hangs", marks=slow)])
def test_a_reopened_dongle_comes_back_on_the_last_centre(plug, fault, monkeypatch):
    monkeypatch.setattr(process, "_RETUNE_WITHIN_S", 0.5)
    with plug("shipped", centre_hz=QUIET_HZ) as (dongle, radio):
        assert radio.block().centre_hz is None
        dongle.set("crashed") if fault == "crashed" else dongle.retune_in(60)
        radio.source.retune(QUIET_HZ + 1e6)
        radio.fault("crashed" if fault == "crashed" else "hangs in a retune")
        dongle.set("crashed", False) if fault == "crashed" else dongle.retune_in(0)
        assert loud_share(visit(radio, LOUD_HZ)) == 1
        assert radio.source.tuning.centre_hz == QUIET_HZ
        assert len(dongle.calls("open")) > 1


def test_stamps_stay_true_and_blocks_are_short(plug):
    with plug("shipped") as (dongle, radio):
        dongle.set("numbered")
        radio.source.check_reach(400e6, 900e6)
        for centre_hz in (LOUD_HZ, QUIET_HZ) * 3:
            asked_s = time.time()
            assert visit(radio, centre_hz)[0].start_s > asked_s - 0.03
    check_stamps(radio.blocks, RADIO["rate_hz"])
    assert max(len(block.iq) for block in radio.blocks) / RADIO["rate_hz"] < 0.01


@pytest.mark.parametrize(
    ("source", "range_hz", "message"),
    [
        ("rtlsdr", (2e9, 2.5e9), "from 2GHz to 2.5GHz; no RTL-SDR reaches further than"),
        ("rtlsdr", (1e5, 1e6), "from 500kHz"),
        ("rtlsdr", (math.nan, math.nan), "cannot tune"),
        ("rtl_tcp://127.0.0.1:5", (4e9, 5e9), "cannot tune from 4GHz to 5GHz"),
    ],
)
def test_what_no_dongle_reaches_is_refused_before_it_is_opened(source, range_hz, message):
    radio = open_source(radio_settings(source))
    assert isinstance(radio, Tunable)
    with pytest.raises(InputError, match=message):
        radio.check_reach(*range_hz)


@pytest.mark.parametrize(
    ("route", "model", "settings", "range_hz", "message"),
    [
        ("shipped", "r820t", {}, (1e9, 2e9), "R820T tuner reaches from 24MHz to 1.766GHz"),
        ("rtl_tcp", "r820t", {}, (7e6, 50e6), "R820T tuner reaches from 24MHz to 1.766GHz"),
        ("shipped", "r820t", {"direct_sampling": "q"}, (7e6, 50e6), "direct sampling reaches"),
    ],
)
def test_what_this_tuner_does_not_reach_is_refused_as_it_opens(
    plug, route, model, settings, range_hz, message
):
    with plug(route, model, **settings) as (_, radio):
        radio.source.check_reach(*range_hz)
        with pytest.raises(InputError, match=message):
            radio.block()


@slow
@pytest.mark.parametrize(("model", "other_hz"), [("v4", LOUD_HZ), ("r820t", 14.2e6)])
def test_hf_is_hopped_by_the_upconverter_or_by_direct_sampling(plug, model, other_hz):
    with plug("shipped", model, direct_sampling="q") as (dongle, radio):
        dongle.transmit(7.2e6, CARRIER_DB)
        radio.source.check_reach(7.1e6, other_hz)
        heard = [loud_share(visit(radio, hz)) for hz in (7.1e6, other_hz, 7.1e6)]
    assert heard == [1, 0, 1]


@slow
def test_a_range_near_the_tuners_lower_edge_is_cautioned(plug):
    with plug("shipped") as (_, radio):
        radio.source.check_reach(24.5e6, 1.7e9)
        radio.block()
        assert isinstance(caution := radio.source.tuning.caution, Fault)
        assert "under 26.4MHz" in caution.cause

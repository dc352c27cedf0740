"""What the real libraries write to the chips, and what a dongle so set up hears."""

import subprocess
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from bandwatch.errors import SourceError
from sdr.source import to_complex
from tests.support.listening import listen
from tests.support.standin import StandIn, debian_rtl_tcp, debian_tool

RATE_HZ = 1_024_000
IF_AMPLIFIER = 12


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Gives the stand-in and its source, by one of the libraries or by Debian's rtl_tcp."""

    @contextmanager
    def plug(route, model):
        library = "debian" if route == "rtl_tcp" else route
        dongle = StandIn(tmp_path / "usb", model=model, library=library).use(monkeypatch)
        with ExitStack() as stack:
            yield dongle, stack.enter_context(debian_rtl_tcp()) if route == "rtl_tcp" else "rtlsdr"

    return plug


def peak_and_floor(samples):
    """The strongest bin's offset in Hz, and the median bin's level in dB."""
    windows = samples[: len(samples) // 1024 * 1024].reshape(-1, 1024) * np.hanning(1024)
    power = (abs(np.fft.fft(windows)) ** 2).mean(axis=0)
    return np.fft.fftfreq(1024, 1 / RATE_HZ)[power.argmax()], 10 * np.log10(np.median(power))


def hear(radio):
    return peak_and_floor(to_complex(np.concatenate([b.iq for b in radio.unbroken(0.1)])))


@pytest.mark.parametrize(
    ("route", "model"),
    [("shipped", "r820t"), ("shipped", "v4"), slow("debian", "r820t"), slow("rtl_tcp", "r820t")],
)
def test_every_gain_is_fixed_and_a_strong_carrier_leaves_the_floor_alone(plug, route, model):
    with (
        plug(route, model) as (dongle, source),
        listen(source, rate_hz=RATE_HZ, gain_db=21) as radio,
    ):
        _, quiet_db = hear(radio)
        wanted = {"gain": 207, "manual_gain": 1, "if_auto": 0, "if_step": 8, "agc": 0, "locked": 1}
        assert dongle.state(*wanted) == wanted
        assert dongle.tuner_register(IF_AMPLIFIER) & 0x1F == 8
        assert radio.source.tuning.gain_db == 20.7
        dongle.transmit(434.02e6, snr_db=12)
        radio.until(lambda _: abs(hear(radio)[0] - 100e3) < 1, "the carrier")
        assert hear(radio)[1] == pytest.approx(quiet_db, abs=0.5)


def test_the_stand_ins_gain_loop_pushes_the_floor_down_when_left_automatic(plug):
    floors_db = []
    with plug("debian", "r820t") as (dongle, _):
        for snr_db in (-99, 12):
            dongle.transmit(100.1e6, snr_db)
            arguments = ("-f", "100M", "-s", RATE_HZ, "-S", "-n", 65_536, "-")
            with debian_tool("rtl_sdr", *arguments, stdout=subprocess.PIPE) as rtl_sdr:
                iq = np.frombuffer(rtl_sdr.stdout.read(), np.uint8).reshape(-1, 2)
            floors_db.append(peak_and_floor(to_complex(iq))[1])
    assert floors_db[0] - floors_db[1] == pytest.approx(12.3, abs=0.5)


@pytest.mark.parametrize(
    ("route", "model", "centre_hz", "setting", "direct", "name_end", "gain_db"),
    [
        ("shipped", "r820t", 7.1e6, "q", 2, " direct-q", None),
        ("shipped", "v4", 7.1e6, "q", 0, ":00000001", 29.7),
        slow("shipped", "v4", 14.2e6, "off", 0, ":00000001", 29.7),
        slow("debian", "r820t", 7.1e6, "i", 1, " direct-i", None),
        slow("rtl_tcp", "r820t", 7.1e6, "q", 2, " direct-q", None),
        slow("shipped", "r820t", 26.4e6, "off", 0, ":00000001", 29.7),
        slow("debian", "r820t", 26.4e6, "off", 0, ":00000001", 29.7),
        slow("shipped", "r820t", 1766e6, "off", 0, ":00000001", 29.7),
        slow("shipped", "v4", 1766e6, "off", 0, ":00000001", 29.7),
    ],
)
def test_hf_and_the_ends_of_the_range_are_heard(
    plug, route, model, centre_hz, setting, direct, name_end, gain_db
):
    options = {"rate_hz": RATE_HZ, "centre_hz": centre_hz, "direct_sampling": setting}
    with plug(route, model) as (dongle, source), listen(source, **options) as radio:
        dongle.transmit(centre_hz - 50e3, snr_db=0)
        assert hear(radio)[0] == -50e3
        assert dongle.calls("direct_sampling")[-1] == direct
        assert direct or dongle.calls("if_auto")[-1] == 0
    tuning = radio.source.tuning
    assert tuning.radio.endswith(name_end)
    assert (tuning.gain_db, tuning.caution) == (gain_db, None)


@pytest.mark.parametrize(
    ("route", "model", "options", "message"),
    [
        ("shipped", "r820t", {"centre_hz": "2.44G"}, "2.44GHz; its R820T tuner .* to 1.766GHz"),
        ("shipped", "v4", {"centre_hz": "2.44G"}, "2.44GHz; its R828D tuner reaches from 500kHz"),
        ("debian", "r820t", {"centre_hz": "2.44G"}, "cannot tune to 2.44GHz"),
        ("shipped", "r820t", {"centre_hz": "7.1M"}, "--direct-sampling q"),
        ("shipped", "r820t", {"direct_sampling": "q"}, "ends at 28.8MHz"),
        ("debian", "v4", {}, "too old for a Blog V4"),
    ],
)
def test_what_would_listen_elsewhere_is_refused(plug, route, model, options, message):
    with (
        plug(route, model) as (dongle, source),
        listen(source, bias_tee=True, **options) as radio,
        pytest.raises(SourceError, match=message),
    ):
        radio.block()
    assert (dongle.calls("close"), dongle.calls("bias_tee")) == ([0], [0])


@pytest.mark.slow
def test_debians_rtl_power_finds_the_carrier_across_slow_retunes(plug):
    with plug("debian", "r820t") as (dongle, _):
        dongle.transmit(435.3e6, snr_db=0)
        dongle.retune_in(0.05)
        began_s = time.monotonic()
        arguments = ("-f", "430M:438M:10k", "-g", 29.7, "-i", 1, "-1", "-")
        with debian_tool("rtl_power", *arguments, stdout=subprocess.PIPE, text=True) as rtl_power:
            rows = [np.array(line.split(",")[2:], float) for line in rtl_power.stdout]
    low_hz, _, step_hz, _, *levels_db = max(rows, key=lambda row: row[4:].max())
    assert len(rows) > 2
    assert low_hz + step_hz * np.argmax(levels_db) == pytest.approx(435.3e6, abs=2 * step_hz)
    retunes = dongle.calls("locked").count(1)
    assert len(rows) <= retunes <= (time.monotonic() - began_s) / 0.05


@pytest.mark.slow
def test_debians_rtl_tcp_streams_from_a_v4_but_mistunes_it(plug):
    """The client cannot tell, which is why the manual asks for a newer server."""
    with plug("rtl_tcp", "v4") as (dongle, source), listen(source, rate_hz=RATE_HZ) as radio:
        radio.unbroken(0.1)
        assert dongle.state("gain", "if_auto") == {"gain": 297, "if_auto": 0}
        assert dongle.calls("centre")[-1] > 1.5 * 433.92e6

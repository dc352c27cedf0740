import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from bandwatch.errors import InputError
from bandwatch.settings import load_settings
from sdr.opening import is_live, open_source
from tests.support.listening import radio_settings


@pytest.mark.parametrize(
    ("source", "live"),
    [
        ("sim", False),
        ("rtlsdr.cu8", False),
        ("rtlsdr", True),
        ("RTLSDR:Roof", True),
        ("rtlsdr:index=1", True),
        ("rtl_tcp://127.0.0.1:5", True),
        ("-", True),
    ],
)
def test_real_radios_are_live(source, live):
    assert is_live(radio_settings(source)) is live


@pytest.mark.parametrize(
    ("source", "radio", "advice"),
    [
        ("rtl-sdr", {}, r"did you mean rtlsdr\?"),
        ("rtl_sdr:0001", {}, r"did you mean rtlsdr\?"),
        ("rtltcp://127.0.0.1:5", {}, "did you mean rtl_tcp://HOST:PORT"),
        ("tcp://127.0.0.1:5", {}, "did you mean rtl_tcp://HOST:PORT"),
        ("stdin", {}, r"did you mean -\?"),
        ("simulated", {}, "did you mean sim"),
        ("x" * 5000, {}, "the path of a recording"),
        ("rtlsdr:", {}, "rtlsdr:index=N"),
        ("rtlsdr:index=-1", {}, "rtlsdr:index=N"),
        ("rtlsdr://0", {}, "rtlsdr:SERIAL"),
        *[
            (f"rtl_tcp{rest}", {}, "rtl_tcp://HOST:PORT")
            for rest in (
                *("", "://", ":127.0.0.1", "://:5", "://[::1", "://a..b:5", "://u:p@127.0.0.1:5"),
                *(f"://127.0.0.1:{port}" for port in ("0", "65536", "x", "5/path")),
            )
        ],
        *[("rtlsdr", {"rate_hz": r}, "above 225k") for r in (225e3, 300_001, 9e5, 3_200_001)],
        ("rtlsdr", {"rate_hz": 250_000.5}, "whole sample rate"),
        ("rtlsdr", {"centre_hz": 5e9}, "change --centre"),
        ("rtl_tcp://127.0.0.1:5", {"centre_hz": 5e9}, "change --centre"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_source_names_the_fix(source, radio, advice):
    with pytest.raises(InputError, match=advice):
        open_source(radio_settings(source, **radio))


@pytest.mark.parametrize(
    ("source", "radio"),
    [
        ("rtl_tcp://LocalHost/", "rtl_tcp://localhost:1234"),
        ("RTL_TCP://[::1]:99", "rtl_tcp://[::1]:99"),
    ],
)
def test_spellings_of_one_server_share_a_calibration(source, radio):
    assert open_source(radio_settings(source)).tuning.radio == radio


def test_a_node_does_not_load_the_dongles_driver_itself():
    code = (
        "import sys; from sdr.opening import open_source; from bandwatch.settings import Settings;"
        "open_source(Settings()); assert not {'rtlsdr', 'sdr.recordings'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "g001_868M_250k.cu8"
    np.random.default_rng(0).integers(0, 256, 2 * 60_000, np.uint8).tofile(path)
    return path


def test_a_recording_plays_whole_in_unix_time_and_never_ahead_of_the_clock(recording):
    source = open_source(load_settings(None, {"radio.source": str(recording)}))
    assert (source.tuning.rate_hz, source.tuning.centre_hz) == (250e3, 868e6)
    before_s, data = time.time(), b""
    for block in source.blocks(threading.Event()):
        assert block.start_s >= before_s + len(data) / 2 / 250e3 - 1e-6
        assert block.start_s + len(block.iq) / 250e3 <= time.time() + 0.01
        data += block.iq.tobytes()
    assert data == recording.read_bytes()


def test_a_given_rate_overrides_a_recordings_own(recording):
    tuning = open_source(radio_settings(recording, rate_hz="2.048M")).tuning
    assert (tuning.rate_hz, tuning.centre_hz) == (2.048e6, 868e6)

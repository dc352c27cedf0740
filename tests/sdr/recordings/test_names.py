import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr.recordings.names import read_name

WORDS = st.sampled_from(["x", "g001", "keyfob", "tone", "ft8", "20240102_030405", "Id 7b"])
CASES = st.sampled_from([str, str.lower, str.upper])
RATES = {"250k": 250e3, "1024k": 1.024e6, "2.4M": 2.4e6, "2M4": 2.4e6, "2Msps": 2e6}
CENTRES_KHZ = st.integers(24_000, 1_700_000).filter(lambda khz: khz % 1000)


def tuning(name, header_hz=None):
    hints = read_name(name, header_hz)
    return hints.rate_hz, hints.centre_hz


@pytest.mark.parametrize(
    ("name", "rate_hz", "centre_hz"),
    [
        ("keyfob_433.92M_5m.cu8", None, 433.92e6),
        ("keyfob_433.92M_1.5m.cu8", None, 433.92e6),
        ("keyfob_433.92M_250k_100m.cu8", 250e3, 433.92e6),
        ("hackrf_433.92M_2M.cs8", 2e6, 433.92e6),
        ("repeater_145.5M_2M.cu8", None, 145.5e6),
        ("x_433_92M_250k.cu8", 250e3, None),
        ("x_433_920kHz_250k.cu8", 250e3, None),
        ("x_433,920kHz_250k.cu8", 250e3, None),
        ("x_868M_2_048Msps.cu8", None, 868e6),
        ("take_2_868M_250k.cu8", 250e3, 868e6),
        ("ft8_20m_250k.cu8", 250e3, None),
        ("ft8_40M_250k.cu8", 250e3, None),
        ("ft8_7074k.cu8", None, None),
        ("x_433.92M_1234k.cu8", 1.234e6, 433.92e6),
        ("nfm_446.1M_12.5k.cu8", None, 446.1e6),
        ("mast_5G_250k.cu8", 250e3, None),
        ("x_433MHz_868MHz_250k.cu8", 250e3, None),
        ("x_915MHz_bw_125k.cu8", None, 915e6),
        ("lora_125kHz_1Msps.cu8", 1e6, None),
        ("x_2MHz.cu8", None, None),
        ("HDSDR_20240102_030405Z_7100kHz_RF.wav", None, 7.1e6),
        ("2024-01-02_03-04-05_2000000SPS_1000000Hz.ziq", 2e6, 1e6),
        ("20240102T030405Z_77500_site_iq.wav", None, 77_500),
    ],
)
def test_a_value_is_taken_only_if_it_can_mean_nothing_else(name, rate_hz, centre_hz):
    assert tuning(name) == (rate_hz, centre_hz)


@pytest.mark.parametrize("stamp", ["120000", "20240102", "1700000123"])
def test_a_date_or_time_before_the_rate_is_no_centre(stamp):
    assert tuning(f"x_{stamp}_48000_iq.wav", 48e3) == (None, None)


@given(WORDS, CENTRES_KHZ, st.sampled_from(sorted(RATES)), CASES)
def test_a_plain_name_is_read_in_any_case(word, khz, rate, case):
    assert tuning(case(f"{word}_{khz / 1000}M_{rate}.cu8")) == (RATES[rate], khz * 1000)


@given(WORDS, CENTRES_KHZ, st.sampled_from("_- "), st.sampled_from(["M", "MHz"]), CASES)
def test_a_fraction_is_never_taken_for_the_centre(word, khz, mark, unit, case):
    value = str(khz / 1000).replace(".", mark)
    _, centre_hz = tuning(case(f"{word}_{value}{unit}_250k.cu8"))
    # Only a well-known band after a small count, as in take_2_868M, is read.
    assert centre_hz is None or (khz < 100_000 and centre_hz >= 315e6)


@given(WORDS, st.integers(1, 300), st.sampled_from(["_433.92M", "_250k", "_433.92M_250k", ""]))
def test_metres_add_nothing_to_a_name(word, metres, rest):
    plain = tuning(f"{word}{rest}.cu8")
    assert tuning(f"{word}{rest}_{metres}m.cu8") == tuning(f"{word}_{metres}m{rest}.cu8") == plain

"""Settings are taken as people type them, or refused with an example."""

import functools
import re

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bandwatch.channels import place_channels
from bandwatch.errors import InputError
from bandwatch.settings import load_settings
from bandwatch.settings.loader import known_keys
from tests.support.wording import RAW

SECRET = "hunter2"
KEYS = sorted(key for key in known_keys() if "." in key)


def setting(key, value):
    return functools.reduce(getattr, key.split("."), load_settings(None, {key: value}))


def refusal(key, value):
    """The message for one setting, or None if its value is taken."""
    table, _, name = key.partition(".")
    overrides = {key: value}
    if table == "channels":
        other = {} if name == "frequency_hz" else {"offset_hz": 0}
        overrides = {table: [{"width_hz": "20k", **other, name: value}]}
    if table == "bands":
        wide = {"start_hz": "1M", "stop_hz": "900M", "raster_hz": "1M"}
        overrides = {table: [{**wide, "stop_hz": "2M"} if name == "raster_hz" else wide]}
        overrides[table][0][name] = value
    try:
        load_settings(None, overrides)
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("sensing.pfa", "1%", 0.01),
        ("sensing.pfa", "0.1 %", 0.001),
        ("sensing.pfa", "1 in 10,000", 1e-4),
        ("sensing.calibrate_s", "20ms", 0.02),
        ("sensing.calibrate_s", "2 min", 120),
        ("sensing.calibrate_s", "1m30s", 90),
        ("sensing.window", "1,024", 1024),
        ("sensing.window", "1024.0", 1024),
        ("sensing.noise_power_dbfs", "\N{MINUS SIGN}30 dBFS", -30),
        ("radio.gain_db", "36.4 dB", 36.4),
        ("radio.ppm", "1.5", 2),
        ("radio.ppm", -2.5, -3),
        ("radio.ppm", "+1.2 ppm", 1),
        ("radio.rate_hz", "250,000", 250e3),
        ("radio.rate_hz", "2.048.000", 2.048e6),
        ("radio.centre_hz", "433 920 000 Hz", 433.92e6),
        ("radio.centre_hz", "1,090.5 MHz", 1090.5e6),
        ("radio.centre_hz", 77500, 77500),
        ("radio.centre_hz", "0", 0),
        ("radio.centre_hz", "500 Hz", 500),
        ("fusion.keep_days", "2 weeks", 14),
        ("fusion.backfill_hours", "90min", 1.5),
        ("fusion.max_db_mb", "2 GB", 2000),
        ("node.outbox_mb", "1MiB", 1.048576),
        ("node.resend_per_s", "50/s", 50),
        ("sim.far_m", "1.5 km", 1500),
        ("sim.seed", str(2**63 - 1), 2**63 - 1),
    ],
)
def test_a_value_is_read_as_it_is_meant(key, typed, meant):
    value = setting(key, typed)
    assert value == meant
    assert key != "radio.ppm" or type(value) is int


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        ("radio.centre_hz", "433.92", "did you mean 433.92M?"),
        ("radio.centre_hz", 433.92, "did you mean 433.92M?"),
        ("radio.centre_hz", 1090, "did you mean 1090M?"),
        ("radio.rate_hz", "2.048", "did you mean 2.048M?"),
        ("radio.rate_hz", 250, "did you mean 250k?"),
        ("channels.frequency_hz", 868.3, "did you mean 868.3M?"),
        ("radio.gain_db", "Auto", "the gain must be fixed"),
        ("radio.gain_db", "36,4", "decimal mark"),
        ("radio.rate_hz", "2,048M", "decimal mark"),
        ("sensing.calibrate_s", "1,500", "decimal mark"),
        ("sensing.calibrate_s", "3 dB", "expected a duration"),
        ("sensing.noise_power_dbfs", "-90 dBm", "dBFS"),
        ("sensing.window", "1.5", "whole number"),
        ("gps.latitude_deg", "-33 S", "decimal degrees"),
        ("node.state_dir", "~nobody-here/x", "home folder"),
    ],
)
def test_a_value_that_could_be_misread_is_refused(key, typed, message):
    assert message in refusal(key, typed)


def test_other_spellings_of_keys_are_read(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('[radio]\ncenter_hz = "868M"\nsample_rate = "250k"\ngain_db = "36.4 dB"')
    radio = load_settings(path).radio
    assert (radio.centre_hz, radio.rate_hz, radio.gain_db) == (868e6, 250e3, 36.4)
    path.write_text('[radio]\ncenter_hz = "868M"\ncentre_hz = "433M"')
    with pytest.raises(InputError, match="twice"):
        load_settings(path)


JUNK = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.text("0123456789.,-e %kMs/", max_size=8)
    | st.tuples(st.text(max_size=3), st.text(max_size=3)).map(SECRET.join)
    | st.just(f"mqtt://me:{SECRET}@hub/"),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=2,
)


@seed(11)
@settings(max_examples=40, deadline=None, database=None)
@given(JUNK)
def test_junk_in_any_setting_is_refused_by_name_and_with_an_example(junk):
    for key in KEYS:
        if (message := refusal(key, junk)) is None:
            continue
        assert SECRET not in message
        assert not RAW.search(message)
        # A rule that joins two settings, such as a latitude's need of a longitude, names both.
        if not re.search(r"needs both|at least \d+ ×|a node holds", message):
            assert key.partition(".")[0] in message
            assert key.partition(".")[2] in message or key.startswith(("channels", "bands"))
            assert re.search(r"like \S|did you mean", message)


@pytest.mark.parametrize("key", [key for key in KEYS if not key.endswith("_deg")])
def test_the_example_in_a_refusal_is_accepted(key):
    example = refusal(key, {"a": 1}).partition("write it like ")[2]
    assert example
    if not example.startswith("["):
        assert refusal(key, example.split(" or ")[0].strip('"')) is None


def placed(text, rate_hz, centre_hz):
    (channel,) = place_channels(load_settings(None, {"channels": [text]}), rate_hz, centre_hz)
    return channel


@pytest.mark.parametrize(
    ("text", "rate_hz", "centre_hz", "name", "offset_hz"),
    [
        ("433.96M:20k", 250e3, 433.92e6, "433.96M:20k", 40e3),
        ("7.074M:3k", 250e3, 7.1e6, "7.074M:3k", -26e3),
        ("77.5k:1k", 12e3, 77e3, "77.5k:1k", 500),
        ("77.5k:1k", 250e3, 77e3, "154.5k:1k", 77.5e3),
        ("30M:1M", 64e6, 32e6, "62M:1M", 30e6),
    ],
)
def test_a_channel_is_an_offset_if_that_fits_and_else_a_frequency(
    text, rate_hz, centre_hz, name, offset_hz
):
    channel = placed(text, rate_hz, centre_hz)
    assert (channel.name, channel.offset_hz) == (name, offset_hz)


@pytest.mark.parametrize(
    ("text", "centre_hz", "message"),
    [
        ("433.96M:20k", None, "give --centre"),
        ("434.92M:20k", 433.92e6, "'434.92M:20k' reaches 1.01MHz"),
        ("40k:20", 433.92e6, "did you mean a width of 20k"),
    ],
)
def test_a_misplaced_channel_is_explained(text, centre_hz, message):
    with pytest.raises(InputError, match=message):
        placed(text, 250e3, centre_hz)


def test_an_offset_that_looks_like_megahertz_stays_an_offset_with_a_warning(caplog):
    assert placed("1562.5:20k", 250e3, 433.92e6).offset_hz == 1562.5
    assert not caplog.text
    assert placed("433.96:20k", 250e3, 433.92e6).offset_hz == 433.96
    assert "did you mean 433.96M?" in caplog.text

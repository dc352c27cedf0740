import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.errors import InputError
from bandwatch.units import format_hz, parse_hz


@pytest.mark.parametrize(
    ("text", "hz"),
    [
        ("433.92M", 433_920_000),
        ("250k", 250_000),
        (" 250 kHz ", 250_000),
        ("2.048e6", 2_048_000),
        ("2.4MS/s", 2_400_000),
        ("1.09g", 1_090_000_000),
        ("\N{MINUS SIGN}30K", -30_000),
    ],
)
def test_frequencies_read_as_people_type_them(text, hz):
    assert parse_hz(text) == hz


@pytest.mark.parametrize("text", ["", "k", "433,92M", "nan", "inf", "1e999", "5x", "9" * 5000])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"433\.92M"):
        parse_hz(text)


@given(st.integers(-(10**10) + 1, 10**10 - 1))
def test_a_written_frequency_reads_back(hz):
    assert parse_hz(format_hz(hz)) == hz

from datetime import UTC, datetime

import pytest

from bandwatch.errors import InputError
from bandwatch.history.log.text import parse_time_s

MARCH_S = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
NOW_S = MARCH_S + 30 * 3600


@pytest.mark.parametrize(
    ("hours", "texts"),
    [
        (0, ["20260301", "2026-03-01", "2026/3/1", "1.3.2026", "2026-03", "yesterday"]),
        (0, ["1 March 2026", "Mar 1st, 2026", "01-Mar-2026", "1772323200", "1772323200000"]),
        (13, ["202603011300", "20260301130000", "20260301T130000Z", "20260301_1300"]),
        (13, ["2026-03-01 13:00 UTC", "1 mar 2026, 1:00 PM", "2026/03/01 14:00+01:00"]),
        (24 * 12, ["13/03/2026", "3/13/2026"]),
        (28.5, ["90m", "1.5 h", "1h30m", "90 minutes ago", "-90min"]),
    ],
)
def test_a_time_is_read_as_people_write_it(hours, texts):
    read = {text: parse_time_s("--since", text, NOW_S) for text in texts}
    assert read == dict.fromkeys(texts, MARCH_S + hours * 3600)


@pytest.mark.parametrize("text", ["0", "12.5", "2026", "86400"])
def test_the_seconds_of_a_replay_stay_seconds(text):
    assert parse_time_s("--since", text, NOW_S) == float(text)


@pytest.mark.parametrize("text", ["01/03/2026", "20260231", "", "-", "soon", "1/2/3", "9" * 5000])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"--since: .*2026-03-01"):
        parse_time_s("--since", text, NOW_S)

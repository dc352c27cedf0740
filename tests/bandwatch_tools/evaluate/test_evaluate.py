import pytest

from bandwatch.errors import BandwatchError
from bandwatch_tools.evaluate import evaluate

SETTINGS = {"channels": "40k:32k", "sensing": {"window": 256, "windows": 8, "pfa": 0.05}}


def test_recording_for_as_long_as_it_advises_settles_the_doubt(record, capfd):
    short = evaluate(record(seconds=0.4, on_s=0), SETTINGS, snrs_db=[])
    assert short.verdict == "inconclusive"
    assert short.false_alarms[0].high > 0.1
    longer = evaluate(record(seconds=short.record_s, on_s=0), SETTINGS, snrs_db=[])
    assert (longer.verdict, longer.reasons, longer.record_s) == ("passed", [], None)
    assert longer.false_alarms[0].high <= 0.1
    assert capfd.readouterr() == ("", "")


def test_a_missed_limit_is_a_verdict_and_not_an_error(record):
    shares = []
    result = evaluate(
        record(),
        SETTINGS,
        quiet=[(None, 2)],
        snrs_db=[0],
        require={-20: 0.9},
        progress=shares.append,
    )
    assert (result.verdict, result.record_s) == ("failed", None)
    assert "at -20 dB, under 90%" in result.reasons[0]
    assert [(row.snr_db, row.rate > 0.9) for row in result.detections] == [(-20, False), (0, True)]
    assert sum(shares) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recordings": []}, "either recordings"),
        ({"quiet": (0, 2)}, "list of pairs"),
        ({"quiet": [(5, 6)]}, "not a span within"),
        ({"quiet": [(0, 1, 2)]}, "START_S:STOP_S"),
        ({"snrs_db": -10}, "is a list"),
        ({"snrs_db": [float("nan")]}, "an SNR"),
        ({"max_pfa": 2}, "--max-pfa"),
        ({"require": {-10: 90}}, "a required share"),
        ({"require": [-10, 0.9]}, "for each SNR"),
        ({"nodes": 2}, "--manifest"),
    ],
)
def test_bad_input_raises_the_products_error(record, arguments, message):
    with pytest.raises(BandwatchError, match=message):
        evaluate(**{"recordings": record(seconds=0.1)} | arguments)

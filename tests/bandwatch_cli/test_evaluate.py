import json

import pytest
from click.testing import CliRunner

from bandwatch_cli.commands import evaluate
from tests.support.command import json_lines, run
from tests.support.invoke import invoke

SETTINGS = ("--channel", "40k:32k", "--window", 256, "--windows", 8)


@pytest.mark.slow
def test_a_good_site_gets_a_curve_and_a_plot(record, tmp_path):
    plot = tmp_path / "site.png"
    snrs = ("--snr-db", -20, "--snr-db", -7, "--require", 0, 0.99)
    paths = record("a"), record("b")
    result = run("evaluate", *paths, "--quiet", "0:2", *SETTINGS, *snrs, "--plot", plot, "--json")
    alarms, *curve = json_lines(result.stdout)
    assert (alarms["epochs"], alarms["pfa"]) == (125, 0.01)
    assert alarms["low"] < 0.01 < alarms["high"]
    assert [row["snr_db"] for row in curve] == [-20, -7, 0]
    assert curve[0]["high"] < 0.2 < curve[1]["low"] < curve[1]["high"] < curve[2]["low"]
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_injected_snr_is_that_of_a_simulated_transmitter(record):
    (_, injected) = invoke("evaluate", record(seconds=12, on_s=0), *SETTINGS, "--snr-db", -7)
    heard = record(seconds=12, off_s=6, on_s=6, snr_db=-7, correlation=0)
    states = [d["state"] for d in invoke("replay", heard, *SETTINGS, "--calibrate-s", 6)]
    assert injected["low"] < states.count("occupied") / len(states) < injected["high"]


@pytest.mark.slow
def test_too_many_false_alarms_fail(record):
    drifting = record(on_s=0, impairments="quantization,clipping,gain_drift", drift_period_s=4)
    settings = (*SETTINGS, "--snr-db", 0, "--calibrate-s", 0.2)
    result = run("evaluate", drifting, *settings, "--noise", "known", status=1)
    assert "false alarms, over 2%" in result.stderr
    assert "95% interval" in result.stdout
    assert "failed" not in run("evaluate", drifting, *settings).stderr


@pytest.mark.slow
def test_a_short_recording_is_inconclusive_and_fails_only_under_strict(record):
    def verdict(*flags):
        arguments = [path, *SETTINGS, "--snr-db", 0, *flags]
        result = CliRunner().invoke(evaluate.command, map(str, arguments), catch_exceptions=False)
        return result.exit_code, result.stderr

    path = record(seconds=1, on_s=0)
    status, text = verdict()
    assert status == 0
    assert "inconclusive: " in text and "to settle it, record " in text and "passed" not in text
    assert verdict("--strict") == (1, text)
    status, text = verdict("--strict", "--max-pfa", 0.2)
    assert status == 0 and "passed: " in text
    assert "unlikely to pass" in verdict("--max-pfa", 0.2, "--require", 0, 1)[1]


def test_too_little_sensitivity_fails(record):
    flags = ("--quiet", ":1", "--snr-db", -15, "--require", -15, 0.9)
    assert "under 90%" in run("evaluate", record(), *SETTINGS, *flags, status=1).stderr


def test_nan_is_no_limit(record):
    assert (
        "not a number" in run("evaluate", record(seconds=0.1), "--max-pfa", "nan", status=2).stderr
    )


def test_no_evidence_is_no_pass(tmp_path):
    (dead := tmp_path / "dead_256k.cu8").write_bytes(bytes(200_000))
    assert "could not be measured" in run("evaluate", dead, *SETTINGS, status=1).stderr


@pytest.mark.slow
def test_a_manifest_as_windows_saves_it(record, tmp_path):
    entries = [{"path": record(node).name, "quiet": [[0, 204_800]]} for node in "abcde"]
    (manifest := tmp_path / "site.json").write_text(json.dumps(entries), encoding="utf-16")
    alarms, _ = invoke("evaluate", "--manifest", manifest, "--nodes", 2, *SETTINGS, "--snr-db", 0)
    assert alarms["epochs"] == 2 * 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "a manifest is a JSON list"),
        ("[" * 100_000, "a manifest is a JSON list"),
        ('[{"path": "a_433.92M_256k.cu8", "quiet": [[0, 1e9]]}]', "is not within"),
        ('[{"path": "a_433.92M_256k.cu8"}]', "has 0 quiet stretches"),
    ],
    ids=range(4),
)
def test_a_bad_manifest_is_explained(record, tmp_path, text, message):
    record(seconds=0.1)
    (manifest := tmp_path / "site.json").write_text(text)
    assert message in run("evaluate", "--manifest", manifest, status=2).stderr

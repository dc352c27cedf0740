"""`bandwatch survey`, on the simulated radio, the emulator, a stand-in dongle and a recording."""

import signal

import pytest

from bandwatch.errors import InputError
from bandwatch_tools.survey import survey
from tests.bandwatch_tools.survey.test_power_csv import sweeps
from tests.bandwatch_tools.test_examples import blocks
from tests.sdr.live.test_emulate import emulator
from tests.support.command import Running, json_lines, run, wait_until
from tests.support.real_noise import spliced
from tests.support.standin import StandIn

SMALL = ("--rate", "256k", "--window", 256)


def rows_of(result, kind):
    return [row for row in json_lines(result.stdout) if row["kind"] == kind]


@pytest.mark.slow
def test_ctrl_c_keeps_the_list_the_csv_and_the_plot(tmp_path):
    files = ("--csv", csv := tmp_path / "a.csv", "--plot", plot := tmp_path / "a.png")
    args = ("433M:434M", "--source", "sim", "--seconds", "inf", *SMALL, *files)
    with Running("survey", *args) as running:
        wait_until(lambda: csv.exists() and csv.read_text().count("\n") > 12, "two sweeps")
        assert running.stop(signal.SIGINT) == 0
    assert "always on" in next(line for line in running.stdout.splitlines() if "433.53" in line)
    assert "band occupancy" in running.stdout
    assert len(sweeps(csv)) >= 3
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_loud_transmitter_leaves_nothing_in_the_next_hop_though_retunes_are_late(tmp_path):
    (scene := tmp_path / "scene.toml").write_text(
        "[sim]\nretune_s = 0.13\nretune_jitter_s = 0.02\nnoise_dbfs = -40\n"
        '[[sim.transmitters]]\nfrequency_hz = "100.25M"\nwidth_hz = "10k"\nsnr_db = 40\n'
    )
    with emulator("--config", scene, *SMALL, nodes=1) as (_, urls):
        flags = ("--source", urls[0], "--seconds", 3, "--csv", tmp_path / "a.csv", "--json")
        result = run("survey", "100M:100.57M", *SMALL, *flags)
    (emission,) = rows_of(result, "emission")
    assert (emission["centre_hz"], emission["snr_db"]) == pytest.approx((100.25e6, 40), 1e-5, 2)
    for _, (below, own, above) in sweeps(tmp_path / "a.csv"):
        # A single stale window would stand 19 dB over the floor of −64 dB.
        assert max(below[-1].max(), above[-1].max()) < -61 < -27 < own[-1].max()


@pytest.mark.slow
def test_a_dongle_finds_a_carrier_and_refuses_a_band_out_of_reach(tmp_path, monkeypatch):
    dongle = StandIn(tmp_path / "usb").use(monkeypatch)
    dongle.retune_in(0.05)
    dongle.transmit(433.92e6, 0)
    (emission,) = rows_of(run("survey", "431M:437M", "--seconds", 1, "--json"), "emission")
    assert emission["centre_hz"] == pytest.approx(433.92e6, abs=1000)
    assert emission["standing"]
    (csv := tmp_path / "a.csv").write_text("last night's")
    assert "cannot tune" in run("survey", "1.7G:1.9G", "--csv", csv, status=2).stderr
    assert csv.read_text() == "last night's"


@pytest.mark.slow
def test_a_recording_is_surveyed_within_its_capture():
    recording = spliced("waveman")
    flags = ("--source", recording.path, "--rate", "250k", "--centre", "433.92M", "--json")
    assert "keep within 433.8" in run("survey", "430M:440M", *flags, status=2).stderr
    result = run("survey", "433.82M:434.02M", *flags, "--window", 256)
    heard = [(row["offset_hz"], row["duration_s"]) for row in rows_of(result, "emission")]
    labelled = [e for e in recording.emissions if abs(e["offset_hz"]) < 1e5 and e["peak_db"] >= 6]
    assert len(labelled) == 5
    for each in labelled:
        length_s = pytest.approx((each["stop"] - each["start"]) / 250e3, abs=0.03)
        assert (pytest.approx(each["offset_hz"], abs=5000), length_s) in heard


@pytest.mark.parametrize(
    ("band", "options", "advice"),
    [
        ("433M", {}, "START:STOP"),
        ("430M:440M:10k", {}, "--window sets the step"),
        ("440M:430M", {}, "must rise"),
        ("430:440M", {}, "did you mean 430M"),
        ("430M:nan", {}, "not a frequency"),
        ("1M:900G", {}, "the limits are"),
        (433e6, {}, "START:STOP"),
        ("430M:440M", {"dwell_s": 0.001}, "--dwell-s from 0.032 to 2.048"),
        ("430M:440M", {"seconds": 0}, "longer time"),
        ("430M:440M", {"csv": "no/a.csv"}, "does not exist"),
        ("430M:440M", {"csv": "."}, "is a folder"),
        ("430M:440M", {"plot": "a.gif"}, "end it in"),
        ("430M:440M", {"plot": "a.png", "csv": "./a.png"}, "different files"),
    ],
)
def test_bad_input_names_the_fix_and_writes_nothing(tmp_path, monkeypatch, band, options, advice):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=advice):
        survey(band, {"radio.source": "sim"}, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_pages_python_example_runs(capsys):
    exec(blocks("survey.md", "python")[0], {})
    assert len(capsys.readouterr().out.splitlines()) >= 2

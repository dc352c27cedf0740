"""The CSV, read as the viewers of `rtl_power` read it."""

import itertools
import re
import threading
import time

import numpy as np
import pytest

from bandwatch.errors import InputError, SourceError
from bandwatch_tools.survey import survey
from tests.bandwatch_tools.survey.test_findings import SMALL
from tests.support.surveying import TODAY_S, InstantRadio, sending, surveyed

ROW = re.compile(r"\d{4}-\d\d-\d\d, \d\d:\d\d:\d\d, \d+, \d+, \d+\.\d\d, \d+(, -?\d+\.\d\d)+")


def sweeps(path):
    """For each time, the rows as (low, high, step, samples, levels)."""
    lines = path.read_text().splitlines()
    assert all(map(ROW.fullmatch, lines))
    rows = [line.split(", ") for line in lines]
    return [
        (stamp, [(*map(float, row[2:6]), np.array(row[6:], float)) for row in same])
        for stamp, same in itertools.groupby(rows, lambda row: " ".join(row[:2]))
    ]


@pytest.fixture
def local_time(monkeypatch):
    monkeypatch.setenv("TZ", "XXX-5:30")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(("band", "hops"), [("100M:100.38M", 2), ("100M:101.3M", 7)])
def test_rows_tile_the_band_with_one_time_a_sweep(tmp_path, local_time, band, hops):
    path, air = tmp_path / "a.csv", [sending("100.25M", 0, 30)]
    result = surveyed(band, air, SMALL, {"sim.impairments": "dc"}, seconds=3, csv=path)
    found = sweeps(path)
    stamps = [stamp for stamp, _ in found]
    assert stamps == sorted(set(stamps))
    assert len(stamps) >= 3
    assert stamps[0] == time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(TODAY_S + 5.5 * 3600))
    # Quick sweeps are averaged, and none is left out.
    assert sum(rows[0][3] for _, rows in found) == 128 * result.sweeps
    for _, rows in found:
        lows, highs, steps, _, levels = zip(*rows, strict=True)
        assert (len(rows), lows[0], lows[1:]) == (hops, 100e6, highs[:-1])
        assert {len(each) for each in levels} == {(highs[0] - lows[0]) / steps[0]}
        levels_db = np.concatenate(levels)
        assert levels_db.argmax() == 250
        # The noise is −30 dBFS in 256 bins, and no DC stands on it.
        assert np.delete(levels_db, range(247, 254)) == pytest.approx(-54.1, abs=2)


def noisy(on_read=lambda: None):
    rng = np.random.default_rng(0)

    def read(_, count, __):
        on_read()
        return rng.standard_normal((count, 2), np.float32) / 50

    return InstantRadio(read, 256e3, block_samples=32_768)


@pytest.mark.parametrize("how", ["stop", "interrupt", "failure"])
def test_rows_are_written_as_it_goes_and_an_early_end_keeps_everything(tmp_path, how):
    path, stop, reads, written = tmp_path / "a.csv", threading.Event(), itertools.count(), []

    def end():
        if next(reads) == 10:
            written.append(len(sweeps(path)[0][1]))
            stop.set()
            if how != "stop":
                raise KeyboardInterrupt if how == "interrupt" else SourceError("unplugged")

    result = survey("100M:103.84M", SMALL, radio=noisy(end), csv=path, stop=stop)
    ((_, rows),) = sweeps(path)
    assert (written, len(rows)) == ([10], 10 + (how == "stop"))
    assert result.unobserved_hz == [(rows[-1][1], 103.84e6)]
    assert (str(result.fault) == "unplugged") == (how == "failure")


def test_a_full_disk_ends_the_survey_and_keeps_its_findings():
    result = survey("100M:100.38M", SMALL, radio=noisy(), csv="/dev/full")
    assert "No space left" in result.fault.cause
    assert result.band.visits >= 1


def test_a_radio_that_is_refused_as_it_opens_leaves_the_old_file(tmp_path):
    def refuse():
        raise InputError("out of reach")

    (path := tmp_path / "a.csv").write_text("last night's")
    with pytest.raises(InputError):
        survey("100M:101M", SMALL, radio=noisy(refuse), csv=path)
    assert path.read_text() == "last night's"

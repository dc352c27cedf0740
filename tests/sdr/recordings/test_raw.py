import os
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.errors import InputError, SourceError
from sdr.recordings import open_recording
from sdr.recordings.names import read_name
from tests.sdr.recordings.making import samples, save, streamed
from tests.support import needs


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize(
    ("ending", "dtype"),
    [
        *((ending, "u1") for ending in (".cu8", ".data", ".complex16u")),
        *((ending, "i1") for ending in (".cs8", ".complex16s")),
        *((ending, "<i2") for ending in (".cs16", ".complex32s")),
        *((ending, "<f4") for ending in (".cf32", ".complex", ".cfile", "_fc.raw")),
    ],
)
def test_the_ending_gives_the_format(tmp_path, case, ending, dtype):
    iq = samples(dtype)
    recording = open_recording(save(tmp_path / case(f"x{ending}"), iq), rate_hz=250e3)
    np.testing.assert_array_equal(streamed(recording), iq, strict=True)


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize(
    ("name", "rate_hz", "centre_hz"),
    [
        ("g001_433.92M_250k.cu8", 250e3, 433.92e6),
        ("g001_250k_433.92M.cu8", 250e3, 433.92e6),
        ("g001_433,92M_250k (1).cu8", 250e3, 433.92e6),
        ("rtlsdr_868.625M_2M4_run48.cu8", 2.4e6, 868.625e6),
        ("adsb_1.09G_2.4M.cs16", 2.4e6, 1.09e9),
        ("40m_7.1M_250k.cs16", 250e3, None),
        ("hf_7.1M_250k.cs16", 250e3, 7.1e6),
        ("x_915MHz_1024ksps.cu8", 1.024e6, 915e6),
        ("gqrx_20240102_030405_145500000_1800000_fc.raw", 1.8e6, 145.5e6),
        ("HackRF-20240102_030405-433_92MHz-2_5MSps-1_75MHz.complex16s", 2.5e6, 433.92e6),
        ("SDRSharp_20240102_030405Z_434037000Hz_IQ.wav", None, 434.037e6),
        ("x_20240102_120000.cu8", None, None),
        ("gfile006_LD3091_01-2013_24.4C_53H.data", None, None),
        ("nfm_2m.cu8", None, None),
        ("x_250k_1024k.cu8", None, None),
        ("x_433M_868M_250k.cu8", 250e3, None),
    ],
)
def test_the_name_gives_rate_and_centre_where_it_leaves_no_doubt(case, name, rate_hz, centre_hz):
    hints = read_name(case(name))
    assert (hints.rate_hz, hints.centre_hz) == (rate_hz, centre_hz)


@given(st.text("0123456789_-.,kMGHzSps é٣", max_size=40), st.sampled_from(["", "_fc.raw"]))
def test_any_name_gives_positive_values_or_none(name, ending):
    hints = read_name(name + ending, 250e3)
    assert all(hz is None or hz > 0 for hz in (hints.rate_hz, hints.centre_hz))


def test_blocks_and_reads_agree_on_a_long_file(tmp_path):
    iq = samples("<i2", 150_000)
    recording = open_recording(save(tmp_path / "x_100k.cs16", iq))
    assert (recording.samples, recording.duration_s) == (150_000, 1.5)
    blocks = list(recording.blocks(threading.Event()))
    assert len(blocks) > 1 and not any(block.after_gap for block in blocks)
    for block in blocks:
        first = round(block.start_s * 100e3)
        np.testing.assert_array_equal(block.iq, iq[first : first + len(block.iq)])
    for first, count in [(0, 150_000), (149_990, 50), (3, 70_000), (200_000, 5), (9, 0)]:
        np.testing.assert_array_equal(recording.read(first, count), iq[first : first + count])
    with pytest.raises(InputError, match="negative"):
        recording.read(-1, 5)


def test_stop_ends_the_blocks(tmp_path):
    stop = threading.Event()
    blocks = open_recording(save(tmp_path / "x_100k.cu8", samples(count=150_000))).blocks(stop)
    next(blocks)
    stop.set()
    assert list(blocks) == []


def test_flags_win_with_a_warning(tmp_path, caplog):
    path = save(tmp_path / "g_433.92M_250k.cu8", samples())
    open_recording(path, rate_hz=250e3, centre_hz=433.92e6, format="CU8")
    assert "WARNING" not in caplog.text
    recording = open_recording(path, rate_hz=1e6, centre_hz=868e6, format="cs16")
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (1e6, 868e6)
    assert recording.samples == 500
    assert all(flag in caplog.text for flag in ("--rate 1M", "--centre 868M", "--format cs16"))


@pytest.mark.parametrize(
    ("name", "flags"),
    [("x.iq", {"--format", "--rate"}), ("x_250k.bin", {"--format"}), ("gfile.data", {"--rate"})],
)
def test_what_cannot_be_known_names_its_flag(tmp_path, name, flags):
    with pytest.raises(InputError) as caught:
        open_recording(save(tmp_path / name, samples()))
    assert {flag for flag in ("--format", "--rate") if flag in str(caught.value)} == flags


@pytest.mark.parametrize("rate_hz", [0, -1, 5, 1e10, float("nan"), float("inf")])
def test_an_impossible_rate_is_refused(tmp_path, rate_hz):
    with pytest.raises(InputError, match="--rate"):
        open_recording(save(tmp_path / "x.cu8", samples()), rate_hz=rate_hz)


def test_a_cut_last_sample_is_dropped_with_a_warning(tmp_path, caplog):
    iq = samples("<f4")
    recording = open_recording(save(tmp_path / "x_250k.cf32", iq.tobytes()[:-3]))
    np.testing.assert_array_equal(streamed(recording), iq[:-1])
    assert "last sample" in caplog.text


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: path.touch(), "is empty"),
        (lambda path: save(path, b"abc"), "too short"),
        (lambda path: None, "does not exist"),
        (lambda path: path.mkdir(), "is a folder"),
        (os.mkfifo, "--source -"),
    ],
)
def test_what_holds_no_samples_says_why(tmp_path, make, words):
    make(tmp_path / "x_250k.cu8")
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / "x_250k.cu8")


def test_an_unreadable_file_says_why(tmp_path, monkeypatch):
    path = save(tmp_path / "x_250k.cu8", samples())

    # File modes do not stop root, who runs CI.
    def denied(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(path), "open", denied)
    with pytest.raises(InputError, match="Permission denied; check"):
        open_recording(path)


def test_a_file_that_shrinks_is_an_error(tmp_path):
    path = save(tmp_path / "x_250k.cu8", samples())
    recording = open_recording(path)
    os.truncate(path, 100)
    with pytest.raises(SourceError, match="shorter"):
        streamed(recording)


def test_real_recordings_are_read_as_their_manifest_says():
    dtypes = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4", "WAV ": "<f4"}
    for entry in needs.recordings():
        path, format = entry["file"], entry["format"][:4]
        if entry["format"].startswith("SigMF"):
            with pytest.raises(InputError, match="real-valued"):
                open_recording(path)
            continue
        stated = entry.get("rate_and_frequency_source") == "file name" or format == "WAV "
        recording = open_recording(
            path,
            rate_hz=None if stated else entry["sample_rate"] or 1e6,
            format=format if path.suffix == ".iq" else None,
        )
        assert recording.tuning.rate_hz == (entry["sample_rate"] or 1e6), path
        assert recording.tuning.centre_hz == (entry["centre_frequency"] if stated else None), path
        expected = np.fromfile(path, dtypes[format], offset=44 if format == "WAV " else 0)
        assert recording.samples == entry["n_samples"], path
        assert np.array_equal(streamed(recording).ravel(), expected), path

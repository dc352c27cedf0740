import contextlib
import gzip
import json
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.errors import BandwatchError, InputError
from sdr.recordings import open_recording
from sdr.recordings.annotations import AnnotationWriter
from tests.sdr.recordings import kinds
from tests.sdr.recordings.kinds import CENTRE_HZ, RATE_HZ, gr_header, noise
from tests.sdr.recordings.making import document, pair, save, streamed, validated, wav

IQ = noise()
FLOATS = (IQ / 2**15).astype("<f4")
# How to make each, and the samples, rate and centre that it holds.
KINDS = {
    "sdriq 16": (lambda: kinds.sdriq(IQ), IQ, RATE_HZ, CENTRE_HZ),
    "sdriq 24": (lambda: kinds.sdriq(IQ, 24), FLOATS, RATE_HZ, CENTRE_HZ),
    "ziq": (lambda: kinds.ziq(FLOATS), FLOATS, RATE_HZ, None),
    "ziq zstd": (lambda: kinds.ziq(IQ, True), IQ, RATE_HZ, None),
    "ziq never closed": (lambda: kinds.ziq(IQ, True, ended=False), IQ, RATE_HZ, None),
    "kiwi": (lambda: kinds.kiwi(IQ, 500), IQ, 48_000, None),
    "auxi": (lambda: wav(IQ, before=kinds.AUXI), IQ, 48_000, CENTRE_HZ),
    "auxi last": (lambda: wav(IQ, after=kinds.AUXI), IQ, 48_000, CENTRE_HZ),
    "auxi xml": (lambda: wav(IQ, before=kinds.AUXI_XML), IQ, 48_000, CENTRE_HZ),
    "gnu radio": (lambda: kinds.gr_inline(FLOATS), FLOATS, RATE_HZ, CENTRE_HZ),
    "gnu radio old": (lambda: kinds.gr_inline(IQ, tag=7), IQ, RATE_HZ, CENTRE_HZ),
    "gnu radio killed": (lambda: gr_header(IQ, size=0) + IQ.tobytes(), IQ, RATE_HZ, CENTRE_HZ),
    "npy complex": (lambda: kinds.npy(FLOATS.view("<c8")[:, 0].astype(">c16")), FLOATS, 1e6, None),
    "npy pairs": (lambda: kinds.npy(IQ), IQ, 1e6, None),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("format", [None, "cu8"])
@pytest.mark.parametrize("kind", KINDS)
def test_content_wins_over_the_name_and_over_format(tmp_path, caplog, kind, format, pack):
    make, iq, rate_hz, centre_hz = KINDS[kind]
    recording = open_recording(save(tmp_path / "x_1Msps.cs8", pack(make())), format=format)
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (rate_hz, centre_hz)
    # Zero lies half a step of 24 bits from the middle of the range.
    np.testing.assert_allclose(streamed(recording), iq, rtol=0, atol=2**-23, strict=True)
    np.testing.assert_array_equal(recording.read(990, 1020), streamed(recording)[990:2010])
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert ["ignoring --format" in text for text in warnings] == [True] * bool(format)


@pytest.mark.parametrize("kind", ["sdriq 16", "sdriq 24", "ziq", "kiwi", "gnu radio", "npy pairs"])
def test_annotations_never_point_at_bytes_that_are_not_the_samples(tmp_path, kind):
    make, iq, *_ = KINDS[kind]
    recording = open_recording(save(tmp_path / "x_1Msps.bin", make()))
    with AnnotationWriter(recording, tmp_path / "notes") as writer:
        writer.add(0, 0.001, "door", 0, 1e3)
    fields = json.loads(writer.path.read_text())
    assert len(fields["annotations"]) == 1
    if kind in ("sdriq 16", "npy pairs"):
        np.testing.assert_array_equal(streamed(open_recording(writer.path)), iq)
    else:
        assert validated(writer.path).get_global_field("core:metadata_only")


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(KINDS)),
    st.dictionaries(st.integers(0, 220), st.integers(0, 255), max_size=3),
    st.integers(1, 9000),
)
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, kind, changes, length):
    data = bytearray(KINDS[kind][0]())
    for index, value in changes.items():
        data[index] = value
    path = save(tmp_path_factory.getbasetemp() / "x_1Msps.bin", data[:length])
    with contextlib.suppress(BandwatchError):
        recording = open_recording(path)
        assert len(streamed(recording)) == recording.samples


@pytest.mark.parametrize("name", ["x.cfile", "x.cfile.hdr"])
def test_gnu_radio_with_detached_headers(tmp_path, name):
    save(tmp_path / "x.cfile", IQ)
    save(tmp_path / "x.cfile.hdr", b"".join(header for header, _ in kinds.gr_segments(IQ)))
    recording = open_recording(tmp_path / name)
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (RATE_HZ, CENTRE_HZ)
    np.testing.assert_array_equal(streamed(recording), IQ, strict=True)


def test_a_jump_in_gnu_radio_time_is_a_gap(tmp_path):
    part = IQ[:1000]
    data = b"".join(gr_header(part, time_s) + part.tobytes() for time_s in (0, 0.004, 0.009))
    blocks = open_recording(save(tmp_path / "x", data)).blocks(threading.Event())
    assert [(len(block.iq), block.after_gap) for block in blocks] == [(2000, False), (1000, True)]


def _then(**fields):
    return kinds.gr_inline(IQ) + kinds.gr_inline(IQ, **fields)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("x", _then(rate_hz=1e6), "changes its sample rate.*--rate"),
        ("x", _then(centre_hz=1e8), "retuned.*--centre"),
        ("x", kinds.gr_inline(IQ, cplx=1), "GNU Radio file of real values"),
        ("x", kinds.gr_inline(IQ, size=8), "damaged GNU Radio header"),
        ("x.hdr", gr_header(IQ), "only GNU Radio headers"),
        ("x.sdriq", b"\1" + kinds.sdriq(IQ)[1:], "SDRangel"),
        ("x", kinds.npy(FLOATS[:, 0]), "NumPy array of float32"),
        ("x", kinds.npy(np.ones((3, 9), "c8")), "NumPy array"),
        ("x", kinds.npy(np.array([{}, {}])), "NumPy array of object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_one_is_refused_by_name(tmp_path, name, data, words):
    with pytest.raises(InputError, match=words):
        open_recording(save(tmp_path / name, data), format="cs16")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(("name", "dtype"), [("BBD_1.C16", "<i2"), ("BBD_1.c8", "i1")])
def test_portapack_takes_its_tuning_from_the_text_file(tmp_path, name, dtype, encoding):
    path = save(tmp_path / name, noise(dtype))
    with pytest.raises(InputError, match=r"--rate.*BBD_1\.TXT"):
        open_recording(path)
    text = "Sample_Rate = 250000 \r\n\r\ncenter_frequency=433920000\r\nlatitude=1.5"
    notes = save(tmp_path / "BBD_1.Txt", text.encode(encoding))
    recording = open_recording(path)
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (RATE_HZ, CENTRE_HZ)
    np.testing.assert_array_equal(streamed(recording), noise(dtype), strict=True)
    with pytest.raises(InputError, match=f"name {name}"):
        open_recording(notes)


@pytest.mark.parametrize("text", ["sample_rate=fast", "sample_rate=1M\nsample_rate=2M"])
def test_a_doubtful_portapack_value_asks_for_the_flag(tmp_path, text):
    path = save(tmp_path / "a.C16", IQ)
    save(tmp_path / "a.TXT", text.encode())
    with pytest.raises(InputError, match=r"a\.TXT: sample_rate.*--rate"):
        open_recording(path)
    assert open_recording(path, rate_hz=5e5).tuning.rate_hz == 5e5


def test_a_sigmf_capture_with_another_rate_is_refused(tmp_path):
    fields = document("ci16_le", [{"sample_start": 0}, {"sample_start": 99}])
    fields["captures"][0]["sdrangel:sample_rate"] = RATE_HZ
    assert open_recording(pair(tmp_path, IQ, fields)).tuning.rate_hz == RATE_HZ
    fields["captures"][1]["sdrangel:sample_rate"] = 1e6
    with pytest.raises(InputError, match=r"between 250kHz and 1MHz.*--rate"):
        open_recording(path := pair(tmp_path, IQ, fields))
    assert open_recording(path, rate_hz=1e6).tuning.rate_hz == 1e6


def test_misnamed_sigmf(tmp_path):
    meta = pair(tmp_path, IQ, document("ci16_le"))
    packed = kinds.tarred({file.name: file.read_bytes() for file in tmp_path.iterdir()})
    for path in (meta.rename(tmp_path / "take.json"), save(tmp_path / "x_1M.cu8", packed)):
        np.testing.assert_array_equal(streamed(open_recording(path)), IQ, strict=True)
    with pytest.raises(InputError, match="is a WAV file, not the raw samples"):
        open_recording(pair(tmp_path, wav(IQ)))


@pytest.mark.parametrize("name", ["take.sigmf-meta", "take.sigmf-data.gz"])
def test_sigmf_whose_samples_were_compressed(tmp_path, name):
    meta = pair(tmp_path, gzip.compress(IQ.tobytes()), document("ci16_le"))
    (tmp_path / "take.sigmf-data").rename(tmp_path / "take.sigmf-data.gz")
    with AnnotationWriter(open_recording(tmp_path / name), meta) as writer:
        writer.add(0, 0.001, "door", 0, 1e3)
    assert "door" in meta.read_text()
    np.testing.assert_array_equal(streamed(open_recording(tmp_path / name)), IQ, strict=True)


@pytest.mark.parametrize(
    ("name", "data", "flags", "line"),
    [
        (
            "g_433.92M_250k.cs16",
            IQ,
            {},
            "format cs16 (from its name), rate 250kS/s (from its name), "
            "centre 433.92MHz (from its name)",
        ),
        (
            "x",
            IQ,
            {"format": "cs16", "rate_hz": 1e6},
            "format cs16 (as given), rate 1MS/s (as given), centre unknown",
        ),
        (
            "x",
            wav(IQ),
            {"centre_hz": 1e8},
            "format cs16 (from its WAV header), rate 48kS/s (from its WAV header), "
            "centre 100MHz (as given)",
        ),
    ],
    ids=["name", "flags", "header"],
)
def test_one_line_says_what_was_taken_and_from_where(tmp_path, caplog, name, data, flags, line):
    caplog.set_level("INFO", "sdr")
    open_recording(path := save(tmp_path / name, data), **flags)
    assert caplog.messages == [f"{path}: {line}"]

import contextlib
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.errors import BandwatchError, InputError
from sdr.recordings import metadata, open_recording
from sdr.source import to_complex
from tests.sdr.recordings.kinds import tarred
from tests.sdr.recordings.making import (
    archive,
    count_and_peak_bytes,
    document,
    pair,
    samples,
    save,
    streamed,
)

COMPRESSIONS = [None, "gz", "xz", "zip"]


def tar(path, files):
    return save(path, tarred(files))


@pytest.mark.parametrize("name", ["take", "take.sigmf-meta", "take.sigmf-data"])
def test_a_pair_by_either_file_or_its_stem(tmp_path, name):
    pair(tmp_path, samples())
    recording = open_recording(tmp_path / name)
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (250e3, 433.92e6)
    np.testing.assert_array_equal(streamed(recording), samples(), strict=True)


@pytest.mark.parametrize("name", ["[a] 1.5", "[a] 1.5.SIGMF-META", "[a] 1.5.Sigmf-Data"])
def test_endings_in_any_case(tmp_path, name):
    pair(tmp_path, samples()).rename(tmp_path / "[a] 1.5.SIGMF-META")
    (tmp_path / "take.sigmf-data").rename(tmp_path / "[a] 1.5.Sigmf-Data")
    assert open_recording(tmp_path / name).samples == 1000


@pytest.mark.parametrize(
    "datatype",
    ["cu8", "ci8"]
    + [f"c{k}_{e}" for k in ("i16", "u16", "i32", "u32", "f32", "f64") for e in ("le", "be")],
)
def test_every_complex_type_agrees_with_the_sigmf_package(tmp_path, datatype):
    width = int(datatype[2:].partition("_")[0]) // 8
    iq = samples(f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{width}")
    path = pair(tmp_path, iq, document(datatype))
    ours = streamed(open_recording(path))
    assert ours.dtype in map(np.dtype, ("u1", "i1", "i2", "f4"))
    # The two put zero half a step apart.
    tolerance = 0.02 if width == 1 else 1e-4
    np.testing.assert_allclose(
        to_complex(ours), sigmf.fromfile(path).read_samples(), atol=tolerance
    )


@pytest.mark.parametrize("offset", [0, 5000])
def test_header_and_trailing_bytes_are_skipped(tmp_path, offset):
    iq = samples("<i2")
    save(tmp_path / "x.dat", b"HEAD!" + iq[:400].tobytes() + b"MID" + iq[400:].tobytes() + b"END")
    captures = [
        {"sample_start": offset, "header_bytes": 5},
        {"sample_start": offset + 400, "header_bytes": 3},
    ]
    fields = document("ci16_le", captures, dataset="x.dat", trailing_bytes=3, offset=offset)
    recording = open_recording(save(tmp_path / "x.sigmf-meta", json.dumps(fields).encode()))
    np.testing.assert_array_equal(streamed(recording), iq)
    np.testing.assert_array_equal(recording.read(390, 20), iq[390:410])


def test_a_new_capture_is_a_gap_unless_the_count_runs_on(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 50},
        {"sample_start": 250, "global_index": 300},
        {"sample_start": 500, "global_index": 900},
        {"sample_start": 750, "datetime": "2025-01-01T00:00:00Z"},
    ]
    recording = open_recording(pair(tmp_path, samples(), document(captures=captures)))
    blocks = [(block.start_s, block.after_gap) for block in recording.blocks(threading.Event())]
    assert blocks == [(0, False), (0.001, False), (0.002, True), (0.003, True)]


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_an_archive_by_name_or_stem(tmp_path, compression):
    iq = samples(count=70_000)
    for path in (archive(tmp_path, iq, compression), tmp_path / "packed"):
        recording = open_recording(path)
        assert recording.tuning.centre_hz == 433.92e6
        np.testing.assert_array_equal(streamed(recording), iq)
        for first in (60_000, 10, 69_995):
            np.testing.assert_array_equal(recording.read(first, 9), iq[first : first + 9])


@pytest.mark.parametrize("compression", [None, "gz", "zip"])
def test_an_archive_is_never_held_whole(tmp_path, compression):
    size_bytes = 16 * 2**20
    path = archive(tmp_path, bytes(size_bytes), compression)
    count, peak_bytes = count_and_peak_bytes(path)
    assert count == size_bytes // 2
    assert peak_bytes < size_bytes / 4


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_a_cut_or_damaged_archive_is_refused(tmp_path, compression):
    path = archive(tmp_path, samples(count=20_000), compression)
    data = bytearray(path.read_bytes())
    with pytest.raises(InputError, match="copy it again"):
        open_recording(save(path, data[: len(data) // 2]))
    if compression:
        data[len(data) // 2] ^= 0xFF
        with pytest.raises(BandwatchError, match="cannot read"):
            streamed(open_recording(save(path, data)))


def test_an_archive_holds_exactly_one_recording(tmp_path):
    path, text = tmp_path / "x.sigmf", json.dumps(document()).encode()
    files = {"a/a.sigmf-meta": text, "a/._a.sigmf-meta": b"\0\5"}
    with pytest.raises(InputError, match="no samples"):
        open_recording(tar(path, files))
    files["a/a.sigmf-data"] = samples().tobytes()
    assert open_recording(tar(path, files)).samples == 1000
    with pytest.raises(InputError, match="holds 2 SigMF recordings"):
        open_recording(tar(path, {**files, "b/b.sigmf-meta": text}))


RETUNED = [{"sample_start": 0, "frequency": 1e8}, {"sample_start": 9, "frequency": 2e8}]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (document("rf32_le"), "real-valued"),
        (document("ci16"), "--format"),
        (document(None), "--format"),
        (document(num_channels=2), "2 receivers"),
        (document(sample_rate=None), "--rate"),
        (document(sample_rate="250,000"), "core:sample_rate"),
        (document(sample_rate=True), "core:sample_rate"),
        (document(captures=[{"header_bytes": -1}]), "entry 1 core:header_bytes"),
        (document(captures=[{"header_bytes": 10**6}]), "is empty"),
        (document(captures=RETUNED), "retuned.*--centre"),
        (document(dataset="../take.sigmf-data"), "bare file name"),
        (document(captures=[{}] * 100_001), "100,000 captures"),
        (document(dataset="gone.dat"), "put gone.dat"),
    ],
)
def test_unusable_metadata_says_why(tmp_path, fields, words):
    with pytest.raises(InputError, match=words):
        open_recording(pair(tmp_path, samples(), fields))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"global": {,}}', "line 1"),
        ("[]", "not SigMF"),
        ('{"global": {"core:sample_rate": 1e6, "core:sample_rate": 2e6}}', "two different"),
        ('{"global": {"x": ' + "[" * 40 + "]" * 40 + "}}", "32 levels"),
        ("[" * 100_000, "32 levels"),
        (" " * (metadata.MAX_METADATA_BYTES + 1), "over the limit"),
    ],
    ids=range(6),
)
def test_unusable_json_says_why(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        open_recording(save(pair(tmp_path, samples()), text.encode()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_metadata_as_people_save_it(tmp_path, encoding):
    fields = document(" CU8", [{"frequency": "433.92 MHz"}], sample_rate="250000", offset=None)
    text = json.dumps(fields, indent=1).replace("\n", "\r\n")
    tuning = open_recording(save(pair(tmp_path, samples()), text.encode(encoding))).tuning
    assert (tuning.rate_hz, tuning.centre_hz) == (250e3, 433.92e6)


def test_flags_win_over_metadata(tmp_path, caplog):
    path = pair(tmp_path, samples(), document("ri16_le", RETUNED, num_channels=2))
    recording = open_recording(path, rate_hz=1e6, centre_hz=3e8, format="cs16")
    assert (recording.samples, recording.tuning.rate_hz) == (500, 1e6)
    assert all(flag in caplog.text for flag in ("--rate", "--centre", "--format"))


def test_half_a_pair_names_the_other_half(tmp_path):
    pair(tmp_path, samples()).rename(tmp_path / "other.sigmf-meta")
    with pytest.raises(InputError, match=r"--rate.*put take\.sigmf-meta"):
        open_recording(tmp_path / "take.sigmf-data")
    with pytest.raises(InputError, match=r"put other\.sigmf-data"):
        open_recording(tmp_path / "other")


VALUES = st.one_of(
    st.integers(0, 120), st.integers(), st.floats(), st.text(max_size=4), st.none(), st.just([{}])
)
GLOBALS = ["datatype", "sample_rate", "offset", "trailing_bytes", "num_channels", "dataset"]
CAPTURES = ["sample_start", "header_bytes", "frequency", "global_index", "datetime"]


@given(
    st.dictionaries(st.sampled_from(GLOBALS), VALUES, max_size=1),
    st.lists(st.dictionaries(st.sampled_from(CAPTURES), VALUES, max_size=2), max_size=3),
)
def test_any_metadata_is_read_in_full_or_refused(tmp_path_factory, fields, captures):
    path = pair(
        tmp_path_factory.getbasetemp(), samples(count=100), document(captures=captures, **fields)
    )
    with contextlib.suppress(InputError):
        recording = open_recording(path)
        assert len(streamed(recording)) == recording.samples <= 100


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(2, 9)), min_size=1), st.integers(0, 999))
def test_a_file_cut_anywhere_gives_a_prefix_of_its_samples(tmp_path_factory, chunks, cut):
    iq, data, captures, first = samples("<i2", 9 * len(chunks)), b"", [], 0
    for header_bytes, count in chunks:
        captures.append({"sample_start": first, "header_bytes": header_bytes})
        data += b"H" * header_bytes + iq[first : first + count].tobytes()
        first += count
    least_bytes = chunks[0][0] + 8
    data = data[: least_bytes + cut % (len(data) - least_bytes + 1)]
    path = pair(tmp_path_factory.getbasetemp(), data, document("ci16_le", captures))
    read = streamed(open_recording(path))
    np.testing.assert_array_equal(read, iq[: len(read)])


def test_reading_does_not_import_the_sigmf_package(tmp_path):
    code = (
        "import sys, sdr.recordings as r; r.open_recording(sys.argv[1]).read(0, 9);"
        "sys.exit('sigmf' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, pair(tmp_path, samples())], check=True)

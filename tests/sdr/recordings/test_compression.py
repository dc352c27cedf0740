import gzip

import numpy as np
import pytest

from bandwatch.errors import InputError, SourceError
from sdr.recordings import compression, open_recording
from tests.sdr.recordings import kinds
from tests.sdr.recordings.kinds import PACKERS, noise
from tests.sdr.recordings.making import count_and_peak_bytes, save, streamed

NAME = "g_433.92M_250k.cu8"
IQ = noise("u1", 20_000)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("ending", PACKERS)
def test_a_packed_file_reads_as_the_plain_one(tmp_path, ending, named):
    path = save(tmp_path / (NAME + ending.upper() * named), PACKERS[ending](NAME, IQ.tobytes()))
    recording = open_recording(path)
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (250e3, 433.92e6)
    np.testing.assert_array_equal(streamed(recording), IQ, strict=True)
    for first in range(19_000, 0, -1000):
        np.testing.assert_array_equal(recording.read(first, 9), IQ[first : first + 9])


@pytest.mark.parametrize("ending", PACKERS)
def test_a_cut_file_is_refused(tmp_path, ending):
    data = PACKERS[ending](NAME, IQ.tobytes())
    with pytest.raises(InputError, match=r"cannot read .* as .*copy it again"):
        open_recording(save(tmp_path / (NAME + ending), data[: len(data) // 2]), format="cu8")


def test_zstd_without_its_library_is_refused_by_name(tmp_path, monkeypatch):
    path = save(tmp_path / NAME, PACKERS[".zst"](NAME, IQ.tobytes()))
    monkeypatch.setattr(compression, "_ZSTD_MODULE", "not_installed")
    with pytest.raises(InputError, match=r"zstd.*pip install"):
        open_recording(path, format="cu8")


def test_limits_on_what_is_packed(tmp_path):
    with pytest.raises(InputError, match="zip archive that holds 2 files"):
        open_recording(save(tmp_path / NAME, kinds.zipped({"a.cu8": b"ab", "b.cu8": b"cd"})))
    data = IQ.tobytes()
    for _ in range(5):
        data = gzip.compress(data)
    with pytest.raises(InputError, match="over 4 layers"):
        open_recording(save(tmp_path / NAME, data))


def test_a_pair_in_an_archive(tmp_path):
    files = {"a/B.C16": noise().tobytes(), "a/B.TXT": b"sample_rate=500000\n"}
    assert open_recording(save(tmp_path / "x.zip", kinds.zipped(files))).tuning.rate_hz == 5e5


@pytest.fixture
def unpacked_bytes(monkeypatch):
    sizes, read = [], compression._Stream.read

    def counted(stream, size_bytes):
        sizes.append(len(data := read(stream, size_bytes)))
        return data

    monkeypatch.setattr(compression._Stream, "read", counted)
    return sizes


def test_reading_backwards_unpacks_a_bounded_number_of_times(tmp_path, unpacked_bytes):
    iq = noise("u1", 2**19)
    recording = open_recording(save(tmp_path / NAME, gzip.compress(iq.tobytes(), 1)))
    for first in range(len(iq) - 2048, 0, -2048):
        np.testing.assert_array_equal(recording.read(first, 2048), iq[first : first + 2048])
    assert sum(unpacked_bytes) < 12 * iq.nbytes


def test_only_jumping_about_needs_a_disk(tmp_path, monkeypatch):
    def full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(compression.tempfile, "TemporaryFile", full)
    recording = open_recording(save(tmp_path / NAME, PACKERS[".tar.gz"](NAME, IQ.tobytes())))
    for _ in range(10):
        np.testing.assert_array_equal(streamed(recording), IQ)
    with pytest.raises(SourceError, match=r"No space.*TMPDIR"):
        for first in (19_000, 10_000) * 20:
            recording.read(first, 9)


@pytest.mark.parametrize("kind", [".gz", ".zst", pytest.param("kiwi", marks=pytest.mark.slow)])
def test_memory_does_not_grow_with_the_file(tmp_path, kind):
    iq = np.zeros((2**22, 2), "<i2")
    data = kinds.kiwi(iq) if kind == "kiwi" else PACKERS[kind]("", iq.tobytes())
    path = save(tmp_path / "x_250k.cs16", data)
    count, peak_bytes = count_and_peak_bytes(path)
    assert count == len(iq)
    assert peak_bytes < iq.nbytes / 4

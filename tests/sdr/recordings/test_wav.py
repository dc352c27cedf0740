import contextlib
import struct
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.errors import InputError
from sdr.recordings import open_recording
from tests.sdr.recordings.making import samples, save, streamed, wav

LIST = b"LIST" + struct.pack("<I", 5) + b"INFOx\0"


def test_a_file_from_the_standard_library(tmp_path):
    iq, path = samples("<i2"), tmp_path / "Id_7_434037000_250000_02_03_2021 STEREO.WAV"
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, 250_000, 0, "NONE", ""))
        file.writeframes(iq.tobytes())
    recording = open_recording(path)
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (250e3, 434.037e6)
    np.testing.assert_array_equal(streamed(recording), iq, strict=True)


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<f4"])
@pytest.mark.parametrize(
    "shape",
    [
        {"extensible": True},
        {"before": LIST},
        {"after": LIST},
        {"after": b"id3 " + struct.pack("<I", 9000) + bytes(range(250)) * 36},
        {"after": b"\1\2\3"},
        {"after": bytes(10_000)},
        {"size": 0},
        {"size": 0xFFFFFFFF},
        {"size": 0x7FFFF000},
    ],
    ids=lambda shape: str(shape)[:30],
)
def test_only_the_samples_are_read(tmp_path, caplog, dtype, shape):
    iq = samples(dtype)
    recording = open_recording(save(tmp_path / "x.wav", wav(iq, **shape)))
    np.testing.assert_array_equal(streamed(recording), iq, strict=True)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("size", [4096, 1_000_000])
def test_a_wrong_size_loses_no_samples(tmp_path, caplog, size):
    iq = samples("<i2", 10_000)
    iq[1000:3000] = 0  # Silence where the header ends the data, which is not padding.
    recording = open_recording(save(tmp_path / "x.wav", wav(iq, size=size)))
    np.testing.assert_array_equal(streamed(recording), iq)
    assert "reading what is there" in caplog.text


def test_rf64_and_big_endian(tmp_path):
    iq = samples("<i2")
    ds64 = b"ds64" + struct.pack("<IQQQI", 28, 0, iq.nbytes, len(iq), 0)
    for data in (
        wav(iq, magic=b"RF64", before=ds64, size=0xFFFFFFFF, after=LIST),
        wav(iq.astype(">i2"), magic=b"RIFX"),
    ):
        recording = open_recording(save(tmp_path / "x.bin", data))
        np.testing.assert_array_equal(streamed(recording), iq, strict=True)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (wav(samples(), channels=1), "is mono"),
        (wav(samples(), channels=4), "4 channels"),
        (wav(samples("<i2")).replace(b"\4\0\x10\0data", b"\6\0\x18\0data"), "24-bit"),
        (wav(samples())[:30], "cut or damaged"),
        (wav(samples(count=0)), "is empty"),
        (samples().tobytes(), "--format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_says_why(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        open_recording(save(tmp_path / "x.wav", data))


@given(st.dictionaries(st.integers(0, 81), st.integers(0, 255), max_size=4), st.integers(1, 300))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, changes, length):
    data = bytearray(wav(samples("<i2", 50), extensible=True, before=LIST))
    for index, value in changes.items():
        data[index] = value
    with contextlib.suppress(InputError):
        recording = open_recording(save(tmp_path_factory.getbasetemp() / "x.wav", data[:length]))
        assert len(streamed(recording)) == recording.samples

import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from bandwatch.errors import InputError
from sdr.recordings import foreign, open_recording
from tests.sdr.recordings.kinds import noise
from tests.sdr.recordings.making import samples, save, streamed, wav
from tests.support import needs

DTYPES = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
FILLER = samples().tobytes()
CSV = "I,Q\n" + "".join(f"{i:.4f},{q:.4f}\r\n" for i, q in noise("<f4"))


def image(format):
    Image.fromarray(samples()).save(buffer := io.BytesIO(), format)
    return buffer.getvalue()


def stereo(left, right):
    return np.stack([left, right], axis=1).astype("<i2")


LEFT = noise(level=0.2)[:, 0]
FOREIGN = [
    *((CSV.encode(code), "text") for code in ("ascii", "utf-8-sig", "utf-16", "utf-16-be")),
    *((CSV.encode(code), "text") for code in ("utf-16-le", "utf-32", "utf-32-be")),
    (("Größe; 5 °C\n" + CSV).encode("cp1252"), "text"),
    (("Запись сигнала, утро\n" * 99).encode("cp1251"), "text"),
    (("信号の記録, 1\n" * 99).encode("shift_jis"), "text"),
    (b"1,0\n" * 999, "text"),
    (str(list(range(999))).encode(), "text"),
    (gzip.compress(CSV.encode()), "text"),
    *((image(format), format) for format in ("PNG", "JPEG", "GIF", "BMP", "TIFF", "PDF")),
    (b"7z\xbc\xaf\x27\x1c" + FILLER, "7z"),
    (b"\x89HDF\r\n\x1a\n" + FILLER, "HDF5"),
    (b"MATLAB 5.0 MAT-file" + FILLER, "MATLAB"),
    (b"fLaC\0\0\0\x22" + FILLER, "FLAC"),
    (b"OggS\0\2" + FILLER, "Ogg"),
    (b"ID3\4\0\0\0\0\0\x23" + FILLER, "MP3"),
    # At 128 kbit/s and 44.1 kHz, a frame has 417 bytes.
    ((b"\xff\xfb\x90\x64" + FILLER[:413]) * 9, "MP3"),
    (stereo(LEFT, LEFT).tobytes(), "left and right channels are equal"),
    (wav(stereo(LEFT, LEFT)), "left and right channels are equal"),
    (wav(stereo(LEFT, LEFT + LEFT % 3)), "left and right channels are equal"),
    (wav(stereo(LEFT, 0 * LEFT)), "silent"),
]


@pytest.mark.parametrize(("data", "words"), FOREIGN, ids=[words for _, words in FOREIGN])
def test_what_is_not_iq_is_refused_by_name_even_with_a_format(tmp_path, data, words):
    with pytest.raises(InputError, match=f" is .*{words}"):
        open_recording(save(tmp_path / "x_250k.cs16", data), format="cs16")


@pytest.mark.parametrize(
    "start",
    [b"\x1f\x8b\x08\0", b"BZh9", b"PK\3\4", b"ID3", b"\xff\xfb\x90", b"\xff\xfe", b"BM", b"RIFF"],
)
@pytest.mark.parametrize("format", DTYPES)
def test_samples_that_start_like_something_else_are_read(tmp_path, format, start):
    data = start + noise(DTYPES[format]).tobytes()[len(start) :]
    assert streamed(open_recording(save(tmp_path / f"x_250k.{format}", data))).tobytes() == data


def test_constant_bytes_are_read(tmp_path, caplog):
    for value in range(256):
        path = save(tmp_path / "x_250k.cu8", bytes([value]) * 2048)
        assert open_recording(path).samples == 1024
    assert "look like" not in caplog.text


@given(
    st.sampled_from(sorted(DTYPES.values())),
    st.floats(-4.5, 0.5),
    st.floats(0, 1),
    st.floats(-0.5, 0.5),
    st.integers(0, 999),
    st.sampled_from([256, 4096]),
)
def test_noise_and_a_tone_at_any_level_are_never_foreign(dtype, level, tone, cycles, seed, count):
    phase = 2 * np.pi * cycles * np.arange(count)[:, None] + [seed, seed - np.pi / 2]
    values = noise("<f4", count, 10**level, seed) + tone * np.cos(phase) * (abs(cycles) > 0.01)
    if np.dtype(dtype).kind != "f":
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        values = np.clip(np.rint((high + low + values * (high - low)) / 2), low, high)
    assert foreign.describe(values.astype(dtype).tobytes()) is None


@pytest.mark.parametrize("level", [0.01, 0.2])
@pytest.mark.parametrize("stated", DTYPES)
@pytest.mark.parametrize("true", DTYPES)
def test_samples_in_another_format_suggest_it(tmp_path, caplog, true, stated, level):
    path = save(tmp_path / "x_250k.iq", noise(DTYPES[true], level=level))
    open_recording(path, format=stated)
    assert (
        (f"try --format {true}" in caplog.text) == ("look like" in caplog.text) == (true != stated)
    )
    with pytest.raises(InputError, match=f"look like {true}"):
        open_recording(path)


@pytest.mark.parametrize(
    "iq",
    [
        *(noise(dtype, level=level) for dtype in DTYPES.values() for level in (1e-4, 0.5, 30)),
        *(samples(dtype) for dtype in DTYPES.values()),
        *(noise("i1").astype("<i2") * scale for scale in (1, 16, 255, 256, 257, 258)),
    ],
)
def test_quiet_clipped_or_widened_samples_suggest_nothing(tmp_path, caplog, iq):
    format = next(name for name, dtype in DTYPES.items() if iq.dtype == dtype)
    open_recording(save(tmp_path / f"x_250k.{format}", iq))
    assert "look like" not in caplog.text


@pytest.mark.parametrize("folder", ["recordings", "spliced"])
def test_real_recordings_pass_and_suggest_only_their_own_format(caplog, folder):
    for entry in needs.recordings(folder):
        if (true := entry.get("format", "cu8")[:4].strip()) not in DTYPES:
            continue
        for stated in DTYPES:
            caplog.clear()
            open_recording(entry["file"], rate_hz=1e6, format=stated)
            suggested = [text.split()[-1] for text in caplog.messages if "look like" in text]
            assert suggested == [true] * (stated != true), (entry["file"], stated)

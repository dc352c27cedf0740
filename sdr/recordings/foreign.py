"""Know the files that hold no samples that Bandwatch can read, so that none is judged as IQ.

Samples can start with any few bytes. So each signature is long, or is borne out by what follows.
"""

import codecs
import re

_UNPACK = "unpack it, and name the recording"
_EXPORT = "save its samples as cf32, or as a complex NumPy .npy array"
_AUDIO = "give a recording of the baseband; if this is one, convert it to a two-channel WAV"
_OTHER = "give a file of IQ samples"
_SIGNATURES = (
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18[\x40-\x7f][\x40\x50\x60\x70]", "compressed with LZ4", _UNPACK),
    (rb"LZIP\x01", "compressed with lzip", _UNPACK),
    (rb"\x89LZO\x00", "compressed with lzop", _UNPACK),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n", "an HDF5 file", _EXPORT),
    (rb"Octave-1-[LB]", "an Octave file", _EXPORT),
    (rb"\x80[\x04\x05]\x95.{3}\x00{5}[\x8c(\]}]", "a Python pickle", _EXPORT),
    (rb"PAR1\x15", "a Parquet table", _EXPORT),
    (rb"SIMPLE  = ", "a FITS file", _EXPORT),
    (rb"BLUE(EEEI|IEEE)", "a MIDAS Blue file", _EXPORT),
    (rb"TDSm.{4}[\x68\x69]\x12\x00\x00", "a TDMS file", _EXPORT),
    (rb"\{TYPE: ?SMU-", "a Rohde & Schwarz waveform", _EXPORT),
    (rb"riff\x2e\x91\xcf\x11", "a Wave64 file", "convert it to WAV or RF64"),
    (rb"fLaC[\x00\x80]\x00\x00\x22", "FLAC audio", _AUDIO),
    (rb"OggS\x00[\x00-\x07]", "Ogg audio", _AUDIO),
    (
        rb"ID3[\x02-\x04]\x00[\x00\x10\x20\x40\x80\xc0][\x00-\x0f][\x00-\x7f]{3}",
        "MP3 audio",
        _AUDIO,
    ),
    (rb"FORM.{4}AIF[FC]", "AIFF audio", _AUDIO),
    (rb"\.snd\x00\x00", "Sun audio", _AUDIO),
    (rb"caff\x00\x01", "CAF audio", _AUDIO),
    (rb"wvpk.{5}\x04", "WavPack audio", _AUDIO),
    (rb"#!AMR", "AMR audio", _AUDIO),
    (rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", "Windows Media audio or video", _AUDIO),
    (rb"\x00\x00..ftyp", "MP4 audio, video or an image", _OTHER),
    (rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86", "Matroska or WebM video", _OTHER),
    (rb"RIFF.{4}AVI ", "AVI video", _OTHER),
    (rb"RIFF.{4}WEBP", "a WebP image", _OTHER),
    (rb"\x89PNG\r\n\x1a\n", "a PNG image", _OTHER),
    (rb"\xff\xd8\xff([\xe0-\xef]..[A-Za-z]{4}|\xdb\x00[\x43\x84]\x00)", "a JPEG image", _OTHER),
    (rb"\xff\xd8\xff\xfe\x00.[ -~]{6}", "a JPEG image", _OTHER),
    (rb"GIF8[79]a", "a GIF image", _OTHER),
    (rb"BM.{4}\x00{4}..\x00\x00[\x0c\x28\x38\x6c\x7c]\x00{3}", "a BMP image", _OTHER),
    (rb"II\*\x00\x08\x00{3}.\x00|MM\x00\*\x00{3}\x08\x00", "a TIFF image", _OTHER),
    (rb"P[56]\s(#.{0,200}?\n)?\d+\s\d+\s\d+\s", "a Netpbm image", _OTHER),
    (rb"%PDF-\d", "a PDF document", _OTHER),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Office document", _OTHER),
    (rb"SQLite format 3\x00", "an SQLite database", _OTHER),
    (rb"\x7fELF[\x01\x02]{2}\x01", "a program", _OTHER),
    (rb"MZ.{76}This program", "a program", _OTHER),
    (rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\x00|\n\r\r\n.{4}\x4d\x3c\x2b\x1a", "a pcap file", _OTHER),
)
# Layer III, by whether it is MPEG-1.
_MP3_KBPS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}
_FRAMES = 4
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f]")


def describe(head: bytes) -> tuple[str, str] | None:
    """What a file that starts with `head` is, and what to do about it. None if it may be IQ."""
    for signature, kind, fix in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return kind, fix
    if _has_audio_frames(head):
        return "MP3 or AAC audio", _AUDIO
    if as_text(head) is not None:
        return "text (such as CSV)", f"if it lists samples, {_EXPORT}"
    return None


def as_text(head: bytes) -> str | None:
    """The start of a text file in any encoding, roughly decoded. None if it is not text."""
    for encoding in ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "latin-1"):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(head).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if not _CONTROL.search(text) and _is_writing(text, encoding) and not _is_wide(head, text):
            return text.lstrip("\ufeff")
    return None


def _is_writing(text: str, encoding: str) -> bool:
    """Noise that reaches the code of a line end also has the control codes around it."""
    letters = set(text)
    has_lines = bool(letters & set("\r\n"))
    has_fields = bool(letters & set(" \t,;"))
    if not re.search("[0-9A-Za-z]", text) and not (has_lines and has_fields and len(letters) >= 12):
        return False
    if text.startswith("\ufeff"):
        return has_lines or has_fields
    if encoding == "utf-8":
        return has_lines or (len(text) >= 16 and len(letters) >= 5 and not _is_steady(text))
    if encoding == "latin-1":
        return has_lines and has_fields and len(letters) >= 12
    return has_lines


def _is_wide(head: bytes, text: str) -> bool:
    """Whether the line ends are the chance of loud 16-bit samples, which few characters are."""
    return len(text) <= len(head) / 2 and len(set(text)) > max(len(text) / 3, 200)


def _is_steady(data: str | bytes) -> bool:
    """Whether it is one sample over and over, in any format."""
    return data[8:] == data[:-8]


def _has_audio_frames(head: bytes) -> bool:
    """MP3 and AAC need no signature, but each frame's header gives the place of the next."""
    offset = 0
    for _ in range(_FRAMES):
        header = head[offset : offset + 6]
        if len(header) < 6 or header[:2] != head[:2] or (size_bytes := _frame_bytes(header)) < 8:
            return False
        offset += size_bytes
    return not _is_steady(head)


def _frame_bytes(header: bytes) -> int:
    if header[0] != 0xFF:
        return 0
    if header[1] & 0xF6 == 0xF0 and 0x40 <= header[2] < 0x74:
        return int.from_bytes(header[3:6]) >> 5 & 0x1FFF
    version, rate_index = header[1] >> 3 & 3, header[2] >> 2 & 3
    if header[1] & 0xE6 != 0xE2 or version == 1 or rate_index == 3:
        return 0
    rate_hz = (44100, 48000, 32000)[rate_index] // (4, 0, 2, 1)[version]
    kbps = _MP3_KBPS[version == 3][header[2] >> 4]
    return (144_000 if version == 3 else 72_000) * kbps // rate_hz + (header[2] >> 1 & 1)

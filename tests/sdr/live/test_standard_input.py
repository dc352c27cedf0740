import os
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from bandwatch.errors import InputError, SourceError
from sdr.live.piped import open_standard_input
from tests.support.listening import Listener, radio_settings
from tests.support.numbered import check_stamps
from tests.support.standin import debian_tool


def read(file, **radio):
    return Listener(open_standard_input(radio_settings("-", **radio).radio, file.fileno()))


@contextmanager
def pipe(write):
    """`write` gets a function that sends bytes, and the pipe closes when it returns."""
    out, into = os.pipe()

    def feed():
        with suppress(BrokenPipeError), os.fdopen(into, "wb", buffering=0) as file:
            write(file.write)

    threading.Thread(target=feed, daemon=True).start()
    with os.fdopen(out, "rb") as file:
        yield file


def test_debians_rtl_sdr_feeds_it_and_its_end_ends_the_source(dongles):
    arguments = ("-f", "433.92M", "-s", "1.024M", "-g", "29.7", "-")
    with (
        debian_tool("rtl_sdr", *arguments, stdout=subprocess.PIPE) as rtl_sdr,
        read(rtl_sdr.stdout, rate_hz="1.024M") as radio,
    ):
        radio.unbroken(0.5)
        rtl_sdr.terminate()
        list(radio.items)
    check_stamps(radio.blocks, 1_024_000)


@pytest.mark.parametrize(
    ("name", "dtype"), [("cu8", "u1"), ("cs8", "i1"), ("cs16", "<i2"), ("cf32", "<f4")]
)
def test_each_format_survives_reads_that_split_samples(name, dtype):
    data = np.tile(np.array([3, 100], dtype), 101).tobytes()

    def write(send):
        start_s, sent = time.monotonic(), 0
        while True:
            time.sleep(max(start_s + sent * 0.0101 - time.monotonic(), 0))
            send(data[-3:] * bool(sent) + data[:-3])
            sent += 1

    with pipe(write) as file, read(file, rate_hz=10_000, format=name) as radio:
        blocks = radio.unbroken(0.05)
    assert radio.source.tuning.radio == f"stdin {name}"
    assert all(block.iq.dtype == dtype and (block.iq == [3, 100]).all() for block in blocks)


def test_a_silent_pipe_is_waited_for():
    finish = threading.Event()
    with pipe(lambda _: finish.wait(60)) as file, read(file) as radio:
        radio.fault("waiting for the first samples from standard input")
        finish.set()
        with pytest.raises(SourceError, match="check that the feeding program runs"):
            radio.block()


@pytest.mark.parametrize("writes", [3, 10**9], ids=["short", "endless"])
def test_a_file_poured_into_the_pipe_is_not_taken_for_a_radio(writes):
    with (
        pipe(lambda send: all(send(bytes(2**16)) for _ in range(writes))) as file,
        read(file) as radio,
        pytest.raises(SourceError, match="give a recording by its path"),
    ):
        radio.block()


def test_input_that_is_no_pipe_is_refused(tmp_path):
    (tmp_path / "a.cu8").write_bytes(bytes(100))
    for path, advice in (
        (tmp_path / "a.cu8", "its path as --source"),
        (Path(os.devnull), "rtl_sdr -f"),
    ):
        with path.open("rb") as file, pytest.raises(InputError, match=advice):
            read(file)

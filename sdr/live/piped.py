"""Raw IQ on standard input, from a program that runs a radio."""

import fcntl
import math
import os
import stat
import threading
from contextlib import suppress

import numpy as np

from bandwatch.errors import InputError, SourceError
from bandwatch.settings.radio import Radio
from sdr.live.connection import Arrivals, unframed_arrivals
from sdr.live.source import LiveSource
from sdr.source import Tuning

_DTYPES = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
_PIPE_BYTES = 2**20


def open_standard_input(radio: Radio, fd: int = 0) -> LiveSource:
    try:
        mode = os.fstat(fd).st_mode
    except OSError:
        mode = 0
    if stat.S_ISREG(mode):
        raise InputError("standard input is a file, not a radio", "give its path as --source")
    if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        raise InputError(
            "nothing is piped to standard input",
            "start a radio before the command, as in rtl_sdr -f 433.92M -s 2.048M -g 29.7 - | "
            "bandwatch node --source -",
        )
    return LiveSource(_PipeConnection(radio, fd))


class _PipeConnection:
    """Reads the samples that another program writes to a pipe."""

    name = "standard input"
    rate_advice = (
        "check that the feeding program runs and that --rate and --format match it, and give a "
        "recording by its path"
    )
    max_lost_s = math.inf
    reopens = False

    def __init__(self, radio: Radio, fd: int) -> None:
        self._fd = fd
        sample_format = radio.format or "cu8"
        self._dtype = np.dtype(_DTYPES[sample_format])
        # The feeding program sets the gain, so it is known only if the user says so.
        gain_db = radio.gain_db if "gain_db" in radio.model_fields_set else None
        self.tuning = Tuning(f"stdin {sample_format}", radio.rate_hz, radio.centre_hz, gain_db)

    def arrivals(self, stop: threading.Event) -> Arrivals:
        # Room for a whole buffer of the radio's, so that it comes in one read.
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._fd, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        try:
            yield from unframed_arrivals(self._fd, self._dtype, self.tuning.rate_hz, stop, math.inf)
        except OSError as error:
            raise SourceError(f"cannot read standard input: {error.strerror}") from None

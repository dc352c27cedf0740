"""Build and steer the stand-in libusb, over which every real librtlsdr runs."""

import functools
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import needs
from tests.support.command import free_port, wait_until

FLAGS = {
    "numbered",  # Samples spell their own time, in place of noise.
    "unpaced",  # Noise as fast as it is read, for benchmarks.
    "stalled",  # A read gives nothing more until it is cancelled.
    "hung",  # A read never returns.
    "crashed",  # A read kills its process.
    "unplugged",
    "denied",  # No permission to open the dongle.
    "busy",  # The DVB driver has it.
    "lose",  # 0.3 s of samples vanish, once.
    "late",  # The old centre is heard until a retune's very end.
    "unlocked",  # The oscillator does not lock.
}


MODELS = ("r820t", "v4")
LIBRARIES = {"shipped": "", "debian": "librtlsdr.so.0"}


@functools.cache
def _built():
    needs.tool("rtl_sdr", "rtl-sdr")
    folder = tempfile.TemporaryDirectory(prefix="standin-")
    source = Path(__file__).with_name("standin_libusb.c")
    flags = ["-O2", "-shared", "-fPIC", "-Wall", "-o", "standin.so"]
    subprocess.run([needs.tool("gcc"), *flags, source, "-lm"], cwd=folder.name, check=True)
    return folder


class StandIn:
    """Dongles whose state is kept in `folder`. Programs run with `environment` see them.

    `library` is the librtlsdr that Bandwatch loads. Debian's programs always load Debian's.
    """

    def __init__(self, folder, serials=("00000001",), *, model="r820t", library="shipped"):
        self.folder, self.model, self.library = Path(folder), model, library
        self.folder.mkdir(exist_ok=True)
        self.environment = {
            "STANDIN_DIR": str(self.folder),
            "BANDWATCH_LIBRTLSDR": LIBRARIES[library],
            "LD_PRELOAD": str(Path(_built().name) / "standin.so"),
        }
        self.attach(*serials)

    def attach(self, *serials):
        self._write("dongles", "".join(f"{MODELS.index(self.model)} {s}\n" for s in serials))

    def transmit(self, frequency_hz, snr_db):
        """Put one carrier on the air. Its SNR is against the noise of the whole capture."""
        self._write("carrier", f"{frequency_hz} {10 ** (snr_db / 10)}")

    def retune_in(self, seconds):
        """Each retune then blocks its caller for this long, during which no carrier is heard."""
        self._write("retune", str(seconds))

    def _write(self, name, text):
        (self.folder / "new").write_text(text)
        (self.folder / "new").replace(self.folder / name)

    def tuner_register(self, number, index=0):
        return (self.folder / f"registers{index}").read_bytes()[number]

    def state(self, *names):
        """What the registers mean now.

        `rate` and `centre` are in Hz, and `gain` is the LNA's and the mixer's in tenths of a dB.
        `if_step` is the IF amplifier's, and `direct_sampling` is 1 for I or 2 for Q. There is also
        `ppm`. These are 0 or 1: `manual_gain`, `if_auto`, `agc` (the demodulator's), `bias_tee`,
        `test_mode` and `locked`.
        """
        return {name: self.calls(name)[-1] for name in names}

    def set(self, flag, on=True):
        assert flag in FLAGS
        if on:
            (self.folder / flag).touch()
        else:
            (self.folder / flag).unlink()

    def calls(self, name):
        """Every value that a part of the `state` has had, or each "open", "close" and "pid"."""
        log = self.folder / "calls"
        lines = [line.split() for line in log.read_text().splitlines()] if log.exists() else []
        return [int(value) for key, value in lines if key == name]

    def use(self, monkeypatch):
        for name, value in self.environment.items():
            monkeypatch.setenv(name, value)
        return self


@contextmanager
def debian_tool(name, *args, **options):
    """One of the rtl-sdr programs, on whichever library the environment selects."""
    command = [needs.tool(name, "rtl-sdr"), *map(str, args)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def debian_rtl_tcp():
    """Yields the address of the real server, once it listens."""
    port = free_port()
    with debian_tool("rtl_tcp", "-a", "127.0.0.1", "-p", port, stdout=subprocess.DEVNULL) as server:
        # Connecting to find out would take the server's one place.
        entry = f":{port:04X} 00000000:0000 0A"
        wait_until(
            lambda: server.poll() is not None or entry in Path("/proc/net/tcp").read_text(),
            "rtl_tcp to listen",
        )
        assert server.poll() is None, "rtl_tcp could not open a dongle"
        yield f"rtl_tcp://127.0.0.1:{port}"


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False

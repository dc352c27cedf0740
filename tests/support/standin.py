"""Build and steer the stand-in librtlsdr."""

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
}


@functools.cache
def _built(*options):
    folder = tempfile.TemporaryDirectory(prefix="standin-")
    source, library = Path(__file__).with_name("standin_librtlsdr.c"), "librtlsdr.so.0"
    flags = ["-O2", "-shared", "-fPIC", "-Wall", f"-Wl,-soname,{library}", *options]
    subprocess.run(
        [needs.tool("gcc"), *flags, source, "-o", library, "-lm"], cwd=folder.name, check=True
    )
    return folder


class StandIn:
    """Dongles whose state is kept in `folder`. Programs run with `environment` see them."""

    def __init__(self, folder, serials=("00000001",), *, like_debian=False):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.library = Path(_built(*["-DLIKE_DEBIAN"] * like_debian).name) / "librtlsdr.so.0"
        self.environment = {
            "STANDIN_DIR": str(self.folder),
            "BANDWATCH_LIBRTLSDR": str(self.library),
            "LD_LIBRARY_PATH": str(self.library.parent),
        }
        self.attach(*serials)

    def attach(self, *serials):
        (self.folder / "serials").write_text("\n".join(serials))

    def set(self, flag, on=True):
        assert flag in FLAGS
        if on:
            (self.folder / flag).touch()
        else:
            (self.folder / flag).unlink()

    def calls(self, name):
        """Every value that a setting was given, in order. "pid" lists those who opened a dongle."""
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

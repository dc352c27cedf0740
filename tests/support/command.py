"""Run the `bandwatch` command as a user does."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "bandwatch_cli"]
SEEDED = [sys.executable, "-P", str(Path(__file__).with_name("seeded.py"))]


def run(*args, status=0, command=COMMAND, **options):
    result = subprocess.run(
        [*command, *map(str, args)], capture_output=True, text=True, timeout=240, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stderr
    return result


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_until(condition, what, timeout_s=60):
    """Poll for a true value. The timeout only ends a test that hangs; it measures nothing."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Running:
    """A command in the background, with its output so far. Use it as a context manager."""

    def __init__(self, *args, **options):
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, args)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
        self._out, self._err = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=pair, daemon=True)
            for pair in ((self.process.stdout, self._out), (self.process.stderr, self._err))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(stream, lines):
        with stream:
            for line in stream:
                lines.append(line)

    @property
    def stdout(self):
        return "".join(self._out)

    @property
    def stderr(self):
        return "".join(self._err)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        status = self.process.wait(30)
        for reader in self._readers:
            reader.join(5)
        assert "Traceback" not in self.stderr, self.stderr
        return status

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.kill()
        self.process.wait()
        if failure:
            print(self.process.args[3:], self.stderr, sep="\n")

"""A build of the core in another process, called as the product calls its own."""

import ctypes
import os
import struct
import subprocess

import numpy as np

from node_agent.core import build
from node_agent.core.library import Core
from node_agent.core.prototypes import argument_types


class RemoteCore(Core):
    """`command` starts runner.c, under an emulator if need be."""

    def __init__(self, command, path, variant):
        self.variant, self.fftw, self._plans = variant, "", {}
        self._types = argument_types(build.HOME)
        self._process = subprocess.Popen(
            [*command, path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Plans are kept for good, and only this process knows their addresses.
            env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},
        )

    def call(self, name, *arguments):
        typed = list(zip(self._types[name], arguments, strict=True))
        for kind, value in typed:
            kind.from_param(value)
        send, arrays = self._process.stdin.write, []
        send(struct.pack("56sq", f"core_{name}".encode(), len(arguments)))
        for kind, value in typed:
            if kind is ctypes.c_ssize_t:
                send(struct.pack("qq", 0, value))
            elif kind is ctypes.c_double:
                send(struct.pack("qd", 1, value))
            else:
                arrays.append(value.reshape(-1).view(np.uint8))
                send(struct.pack("qq", 2, value.nbytes) + value.tobytes())
        self._process.stdin.flush()
        result = self._process.stdout.read(8)
        assert result, f"core_{name} ended its process with status {self._process.wait()}"
        for array in arrays:
            after = np.frombuffer(self._process.stdout.read(array.size), np.uint8)
            # This raises if a pass wrote to a read-only array.
            if not np.array_equal(array, after):
                array[:] = after
        return struct.unpack("q", result)[0]

    def close(self):
        self._process.communicate()

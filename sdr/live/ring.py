"""Memory that a driver's process shares with its parent, for rates at which a pipe costs too much.

The child fills the slots in turn, and announces each with a frame. The parent copies it out, and
returns the slot with a byte through a pipe of its own.
"""

import mmap
import os

# Each frame wakes three threads, which at 20 MS/s costs more than its samples if it is small.
SLOT_BYTES = 2**21
_SLOTS = 32


class _Ring:
    """One process's view of the slots. Pages that are never filled take no memory."""

    def __init__(self, memory_fd: int) -> None:
        self._memory = memoryview(mmap.mmap(memory_fd, _SLOTS * SLOT_BYTES))
        self._turn = -1

    def _next(self) -> memoryview:
        self._turn = (self._turn + 1) % _SLOTS
        return self._memory[self._turn * SLOT_BYTES :][:SLOT_BYTES]


class RingReader(_Ring):
    """The parent's end. The child inherits `child_fds`, and gives them to `RingWriter`."""

    def __init__(self) -> None:
        memory_fd = os.memfd_create("samples")
        os.ftruncate(memory_fd, _SLOTS * SLOT_BYTES)
        super().__init__(memory_fd)
        # Both ends stay open here, so that returning a slot to a dead child is no error.
        returned_fd, self._return_fd = os.pipe()
        self.child_fds = (memory_fd, returned_fd)

    def take(self, size: int) -> bytearray:
        data = bytearray(self._next()[:size])
        os.write(self._return_fd, b".")
        return data

    def close(self) -> None:
        for fd in (*self.child_fds, self._return_fd):
            os.close(fd)


class RingWriter(_Ring):
    """The child's end."""

    def __init__(self, memory_fd: int, returned_fd: int) -> None:
        super().__init__(memory_fd)
        self._returned_fd, self._free = returned_fd, _SLOTS

    def slot(self) -> memoryview:
        """The next one to fill, as soon as the parent has returned it, or has gone."""
        if not self._free:
            self._free = len(os.read(self._returned_fd, _SLOTS)) or _SLOTS
        self._free -= 1
        return self._next()

"""Memory that a driver's process shares with its parent, for rates at which a pipe costs too much.

The child fills a slot, and announces with a frame where its samples end. The parent copies them
out, and returns the slot's number through a pipe of its own.
"""

import mmap
import os
import select

# Each frame wakes three threads, which at 20 MS/s costs more than its samples if it is small.
SLOT_BYTES = 2**22
_SLOTS = 32


def _mapped(memory_fd: int) -> memoryview:
    """Pages that are never filled take no memory."""
    return memoryview(mmap.mmap(memory_fd, _SLOTS * SLOT_BYTES))


class RingReader:
    """The parent's end. The child inherits `child_fds`, and gives them to `RingWriter`."""

    def __init__(self) -> None:
        memory_fd = os.memfd_create("samples")
        os.ftruncate(memory_fd, _SLOTS * SLOT_BYTES)
        self._memory = _mapped(memory_fd)
        # Both ends stay open here, so that returning a slot to a dead child is no error.
        returned_fd, self._return_fd = os.pipe()
        self.child_fds = (memory_fd, returned_fd)

    def take(self, end: int) -> bytearray:
        slot = (end - 1) // SLOT_BYTES
        data = bytearray(self._memory[slot * SLOT_BYTES : end])
        os.write(self._return_fd, bytes([slot]))
        return data

    def close(self) -> None:
        for fd in (*self.child_fds, self._return_fd):
            os.close(fd)


class RingWriter:
    """The child's end."""

    def __init__(self, memory_fd: int, returned_fd: int) -> None:
        self.memory, self._returned_fd = _mapped(memory_fd), returned_fd
        self._free = bytearray(range(_SLOTS))

    def free_slot(self) -> int:
        """Where one starts in `memory`, as soon as the parent has returned one, or has gone."""
        if not self._free or select.select([self._returned_fd], [], [], 0)[0]:
            self._free += os.read(self._returned_fd, _SLOTS) or b"\0"
        # The one that came back last, so that the others take memory only if the parent stalls.
        return self._free.pop() * SLOT_BYTES

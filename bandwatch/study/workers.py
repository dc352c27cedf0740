"""Spread batches over processes. Results keep their order, so the count of jobs changes nothing."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Self, TypeVar

from bandwatch.errors import BandwatchError
from bandwatch.study.limits import check_count

MAX_JOBS = 256

Progress = Callable[[float], None]
"""Is told each share of the work, out of 1, that is newly done."""

_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")


def all_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, MAX_JOBS)


def batches(total: int, size: int) -> Iterator[tuple[int, int]]:
    """The index and the size of each batch."""
    return enumerate(min(size, total - first) for first in range(0, total, size))


class Workers:
    """A pool of processes, as a context manager. With one job, the work stays in this process."""

    def __init__(self, jobs: int) -> None:
        self._jobs = check_count("the count of jobs", jobs, 1, MAX_JOBS)
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        if self._jobs > 1:
            # Not forked: the caller may have threads, as a progress bar does.
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._jobs, context, initializer=_follow_parent)
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[_Batch], _Result], items: Iterable[_Batch]) -> Iterator[_Result]:
        if self._pool is None:
            yield from map(work, items)
            return
        # Few batches are under way at a time, which bounds the memory.
        pending: deque[Future[_Result]] = deque()
        try:
            for item in items:
                # A worker inherits the mask, so Ctrl-C never reaches it, even while it starts.
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                try:
                    pending.append(self._pool.submit(work, item))
                finally:
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                if len(pending) > 2 * self._jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BrokenProcessPool:
            raise BandwatchError(
                "a worker process died",
                "if memory ran out, use fewer jobs, and in a script put the call under `if "
                "__name__ == '__main__':`",
            ) from None


def _follow_parent() -> None:
    """End this worker if its parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()

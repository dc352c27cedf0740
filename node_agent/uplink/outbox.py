"""Keeps each report until the host's receipt, and says what to send again and when.

While receipts come in time, reports wait in memory and the SD card is never written.
Channels are kept apart, as each may have a host of its own. Times are steady.
"""

import fcntl
import hashlib
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from bandwatch.errors import Fault, StorageError
from bandwatch.messages import MAX_OUTBOX_CHANNELS, Receipt, Report
from bandwatch.throttle import Throttle
from node_agent.uplink.backlog import MAX_SEGMENT_BYTES, Backlog, Key, key_of

RECEIPT_TIMEOUT_S = 8.0
# Until a host answers, old reports only ask whether one is there.
_PROBES_PER_S = 0.5
_BURST_S = 0.5

_log = logging.getLogger(__name__)


@dataclass
class _Queue:
    """One channel's reports that lack a receipt, and the pace at which they are resent."""

    backlog: Backlog
    recent: dict[Key, tuple[float, Report]] = field(default_factory=dict)
    """Sent live and not yet on disk, with the time of sending."""
    resent_s: dict[Key, float] = field(default_factory=dict)
    answered_s: float = -math.inf
    overdue: bool = False
    host_per_s: float = math.inf
    credit: float = 1.0


class Outbox:
    """Holds the reports that no host has confirmed, within a limit on disk space."""

    def __init__(self, folder: Path, limit_bytes: int, resend_per_s: float) -> None:
        self._folder, self._limit_bytes, self._resend_per_s = folder, limit_bytes, resend_per_s
        self._queues: dict[str, _Queue] = {}
        self._paced_s: float | None = None
        self._throttle = Throttle(_log)
        self.fault: Fault | None = None
        """Why it cannot write to its folder, if the last attempt failed."""
        self._lock = self._take_folder()
        for key in sorted({path.name.partition("-")[0] for path in folder.glob("*-*.jsonl")}):
            self._queue(key)
        self._trim()

    def add(self, report: Report, now_s: float, *, sent: bool) -> None:
        queue = self._queue(_key(report.channel))
        if sent and not queue.overdue:
            queue.recent[key_of(report)] = (now_s, report)
        else:
            self._spill(queue)
            self._write(queue, report)

    def acknowledge(self, channel: str, receipt: Receipt, now_s: float) -> None:
        queue = self._queues.get(_key(channel))
        if queue is None:
            return

        def receipted(key: Key) -> bool:
            epoch, stamp = key
            # A host of version 0.1 knows no stamps.
            ours = receipt.stamp in (None, stamp)
            return ours and any(first <= epoch <= last for first, last in receipt.epochs)

        queue.answered_s, queue.overdue = now_s, False
        queue.host_per_s = receipt.resend_per_s or math.inf
        queue.backlog.forget(receipted)
        confirmed = [queue.recent.pop(key)[0] for key in list(queue.recent) if receipted(key)]
        if confirmed:
            # The host works in order, so it has missed what was sent before these.
            self._spill(queue, sent_before_s=max(confirmed))

    def due(self, now_s: float) -> list[Report]:
        """The old reports to send now, oldest first."""
        elapsed_s = 0.0 if self._paced_s is None else now_s - self._paced_s
        self._paced_s = now_s
        for queue in self._queues.values():
            if self._spill(queue, sent_before_s=now_s - RECEIPT_TIMEOUT_S):
                queue.overdue = now_s - queue.answered_s > RECEIPT_TIMEOUT_S
        waiting = [queue for queue in self._queues.values() if queue.backlog.oldest()]
        share_per_s = self._resend_per_s / max(len(waiting), 1)
        return [r for queue in waiting for r in _take(queue, share_per_s, elapsed_s, now_s)]

    def interrupt(self) -> None:
        """The link is down: what was on its way goes to disk, to be sent again."""
        for queue in self._queues.values():
            self._spill(queue)
            queue.resent_s.clear()
            queue.answered_s = -math.inf

    def unsent_s(self, later_s: Callable[[Report], float] = lambda _: 0.0) -> dict[str, float]:
        """By channel, when the oldest report that lacks a receipt starts. `later_s` corrects it."""
        starts_s: dict[str, float] = {}
        for queue in self._queues.values():
            for report in (
                *queue.backlog.oldest().values(),
                *(r for _, r in queue.recent.values()),
            ):
                start_s = report.sensing.start_s(report.epoch) + later_s(report)
                starts_s[report.channel] = min(start_s, starts_s.get(report.channel, math.inf))
        return dict(list(starts_s.items())[-MAX_OUTBOX_CHANNELS:])

    def close(self) -> None:
        self.interrupt()
        for queue in self._queues.values():
            queue.backlog.seal()
        if self._lock:
            self._lock.close()

    def _take_folder(self) -> IO[bytes] | None:
        lock: IO[bytes]
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = (self._folder / "lock").open("ab")
        except OSError as error:
            self._cannot_write(error)
            try:
                lock = (self._folder / "lock").open("rb")
            except OSError:
                return None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise StorageError(
                f"another node is using {self._folder}", "stop it, or give this one its own --id"
            ) from None
        return lock

    def _cannot_write(self, error: OSError) -> None:
        self.fault = Fault(
            "outbox_unwritable",
            f"cannot write the outbox in {self._folder}: {error.strerror}, so reports that the "
            "host misses wait in memory only",
            "free some space, replace a card that has gone read-only, or give another --state-dir",
        )
        self._throttle.warn("disk", self.fault)

    def _queue(self, key: str) -> _Queue:
        if key not in self._queues:
            segment_bytes = min(MAX_SEGMENT_BYTES, self._limit_bytes // 8)
            self._queues[key] = _Queue(Backlog(self._folder, key, segment_bytes))
        return self._queues[key]

    def _spill(self, queue: _Queue, sent_before_s: float = math.inf) -> bool:
        keys = [key for key, (sent_s, _) in queue.recent.items() if sent_s < sent_before_s]
        for key in keys:
            self._write(queue, queue.recent.pop(key)[1])
        return bool(keys)

    def _write(self, queue: _Queue, report: Report) -> None:
        try:
            queue.backlog.append(report)
        except OSError as error:
            self._cannot_write(error)
        else:
            self.fault = None
        self._trim()

    def _trim(self) -> None:
        backlogs = [queue.backlog for queue in self._queues.values()]
        while sum(backlog.disk_bytes for backlog in backlogs) > self._limit_bytes:
            max(backlogs, key=lambda backlog: backlog.disk_bytes).drop_oldest()
            self._throttle.warn(
                "full",
                "the outbox is full, so its oldest reports are dropped; check that a host runs "
                "for each channel, or raise outbox_mb",
            )


def _take(queue: _Queue, share_per_s: float, elapsed_s: float, now_s: float) -> list[Report]:
    answering = now_s - queue.answered_s < RECEIPT_TIMEOUT_S
    per_s = min(share_per_s, queue.host_per_s if answering else _PROBES_PER_S)
    queue.credit = min(queue.credit + per_s * elapsed_s, 1 + per_s * _BURST_S)
    queue.resent_s = {e: s for e, s in queue.resent_s.items() if now_s - s < RECEIPT_TIMEOUT_S}
    unsent = [report for e, report in queue.backlog.oldest().items() if e not in queue.resent_s]
    reports = unsent[: int(queue.credit)]
    queue.credit -= len(reports)
    # A probe has most likely gone nowhere, so it need not wait out the timeout.
    if answering:
        queue.resent_s.update((key_of(report), now_s) for report in reports)
    return reports


def _key(channel: str) -> str:
    """A channel's name may be anything, and a file's may not."""
    return hashlib.sha256(channel.encode()).hexdigest()[:16]

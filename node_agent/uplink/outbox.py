"""Keeps each report until the host's receipt, and says what to send again and when.

While receipts come in time, reports wait in memory and the SD card is never written.
Each channel, or each set of channels that share batches, has a queue of its own, as each may have
a host of its own. Times are steady.
"""

import fcntl
import hashlib
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import IO

from bandwatch.batch import Batch
from bandwatch.errors import Fault, StorageError
from bandwatch.messages import MAX_OUTBOX_CHANNELS, Receipt
from bandwatch.throttle import Throttle
from node_agent.uplink.backlog import MAX_SEGMENT_BYTES, Backlog
from node_agent.uplink.parcels import Key, Parcel, channels_of, key_of, without
from node_agent.uplink.queue import RECEIPT_TIMEOUT_S as RECEIPT_TIMEOUT_S
from node_agent.uplink.queue import Queue

# Until a host answers, old reports only ask whether one is there.
_PROBES_PER_S = 0.5

_log = logging.getLogger(__name__)


class Outbox:
    """Holds the reports that no host has confirmed, within a limit on disk space."""

    def __init__(self, folder: Path, limit_bytes: int, resend_per_s: float) -> None:
        self._folder, self._limit_bytes, self._resend_per_s = folder, limit_bytes, resend_per_s
        self._queues: dict[str, Queue] = {}
        self._by_channel: defaultdict[str, list[Queue]] = defaultdict(list)
        self._paced_s: float | None = None
        self._throttle = Throttle(_log)
        self.fault: Fault | None = None
        """Why it cannot write to its folder, if the last attempt failed."""
        self._lock = self._take_folder()
        for key in sorted({path.name.partition("-")[0] for path in folder.glob("*-*.jsonl")}):
            self._queue(key)
        self._trim()

    def add(self, parcel: Parcel, now_s: float, *, sent: bool) -> None:
        queue = self._queue_for(parcel)
        if sent and not queue.overdue:
            queue.recent[key_of(parcel)] = (now_s, parcel)
        else:
            self._spill(queue)
            self._write(queue, parcel)

    def acknowledge(self, channel: str, receipt: Receipt, now_s: float) -> None:
        channels = {channel, *(receipt.also or ())}
        for queue in dict.fromkeys(q for name in channels for q in self._by_channel.get(name, ())):
            # The host works in order, so it has missed what was sent before those it confirms.
            self._spill(queue, sent_before_s=queue.confirm(channels, receipt, now_s))

    def due(self, now_s: float) -> list[Parcel]:
        """The old parcels to send now, oldest first."""
        elapsed_s = 0.0 if self._paced_s is None else now_s - self._paced_s
        self._paced_s = now_s
        for queue in list(self._queues.values()):
            if self._spill(queue, sent_before_s=now_s - RECEIPT_TIMEOUT_S):
                queue.overdue = now_s - queue.answered_s > RECEIPT_TIMEOUT_S
            self._split(queue, now_s)
        waiting = self._waiting()
        share_per_s = self._resend_per_s / max(len(waiting), 1)
        parcels = []
        for queue, oldest in waiting.items():
            # Batches are large, so their queues take turns to probe.
            probes_per_s = _PROBES_PER_S / (len(waiting) if isinstance(oldest, Batch) else 1)
            parcels += queue.take(share_per_s, probes_per_s, elapsed_s, now_s)
        return parcels

    def interrupt(self) -> None:
        """The link is down: what was on its way goes to disk, to be sent again."""
        for queue in list(self._queues.values()):
            self._spill(queue)
            queue.resent_s.clear()
            queue.answered_s = -math.inf

    def unsent_s(self, later_s: Callable[[Parcel], float] = lambda _: 0.0) -> dict[str, float]:
        """By channel, when the oldest report that lacks a receipt starts. `later_s` corrects it."""
        return self.unsent(later_s)[0]

    def unsent(self, later_s: Callable[[Parcel], float]) -> tuple[dict[str, float], float | None]:
        """As `unsent_s`, for the channels that wait longest, and the earliest time of the others.

        The channels of batches that are merely on their way are among the others.
        """
        starts_s: dict[str, float] = {}
        others_s = []
        waiting = self._waiting()
        for queue in self._queues.values():
            parcels = (*queue.backlog.oldest().values(), *(p for _, p in queue.recent.values()))
            if not parcels:
                continue
            start_s = min(each.sensing.start_s(each.epoch) + later_s(each) for each in parcels)
            if isinstance(parcels[0], Batch) and queue not in waiting:
                others_s.append(start_s)
                continue
            for channel in queue.channels:
                starts_s[channel] = min(start_s, starts_s.get(channel, math.inf))
        ordered = sorted(starts_s.items(), key=lambda pair: pair[1])
        others_s += [start_s for _, start_s in ordered[MAX_OUTBOX_CHANNELS:]]
        return dict(ordered[:MAX_OUTBOX_CHANNELS]), min(others_s, default=None)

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

    def _queue(self, key: str) -> Queue:
        if key not in self._queues:
            segment_bytes = min(MAX_SEGMENT_BYTES, self._limit_bytes // 8)
            self._queues[key] = Queue(Backlog(self._folder, key, segment_bytes))
        return self._queues[key]

    def _queue_for(self, parcel: Parcel) -> Queue:
        queue = self._queue(_key(parcel))
        self._list(queue, parcel)
        return queue

    def _list(self, queue: Queue, parcel: Parcel) -> None:
        """A file's name does not tell its channels, so a queue learns them from a parcel."""
        if not queue.channels:
            queue.channels = channels_of(parcel)
            for channel in queue.channels:
                self._by_channel[channel].append(queue)

    def _waiting(self) -> dict[Queue, Parcel]:
        """The queues that have a backlog, each with its oldest parcel."""
        backlogs = ((queue, queue.backlog.oldest()) for queue in self._queues.values())
        waiting = {queue: next(iter(oldest.values())) for queue, oldest in backlogs if oldest}
        for queue, parcel in waiting.items():
            self._list(queue, parcel)
        return waiting

    def _spill(self, queue: Queue, sent_before_s: float = math.inf) -> bool:
        keys = [key for key, (sent_s, _) in queue.recent.items() if sent_s < sent_before_s]
        for key in keys:
            self._write_unconfirmed(queue, key, queue.recent.pop(key)[1])
        return bool(keys)

    def _split(self, queue: Queue, now_s: float) -> None:
        """Channels that no host takes get a queue of their own, so as not to hold up the rest."""
        oldest = queue.backlog.oldest()
        keys = {key for key in queue.confirmed if key in oldest and not queue.awaits(key, now_s)}
        for key in sorted(keys, key=lambda key: key[0]):
            self._write_unconfirmed(queue, key, oldest[key])
        if keys:
            queue.backlog.forget(keys.__contains__)

    def _write_unconfirmed(self, queue: Queue, key: Key, parcel: Parcel) -> None:
        if (confirmed := queue.confirmed.pop(key, None)) and isinstance(parcel, Batch):
            parcel = without(parcel, confirmed)
            queue = self._queue_for(parcel)
        self._write(queue, parcel)

    def _write(self, queue: Queue, parcel: Parcel) -> None:
        try:
            queue.backlog.append(parcel)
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


def _key(parcel: Parcel) -> str:
    """A channel's name may be anything but a slash, and a file's may not."""
    names = "/".join(channels_of(parcel)) + "/" * isinstance(parcel, Batch)
    return hashlib.sha256(names.encode()).hexdigest()[:16]

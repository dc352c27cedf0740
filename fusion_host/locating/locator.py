"""Queues events and emissions, locates them on a thread of its own, and logs the fixes."""

import itertools
import logging
import time
from collections.abc import Collection, Container, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from bandwatch.clock import Now
from bandwatch.errors import Fault
from bandwatch.fixes import Fix, LoggedFix
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.fixes import FixTable
from bandwatch.history.log.schema import explained
from bandwatch.history.series import Outcome
from bandwatch.locating import Gains
from bandwatch.locating.locator import MIN_NODES
from bandwatch.messages import Emission, Event, Heartbeat
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from bandwatch.units import DAY_S
from fusion_host.locating.evidence import Looks
from fusion_host.locating.jobs import Job, Key
from fusion_host.locating.positions import Positions

MAX_WAITING = 500
# After each fix the thread rests this many times as long as it worked: a quarter of a core.
_REST = 3
_REFRESH_S = 30.0

_log = logging.getLogger(__name__)


class Locator:
    """The host's thread calls its methods, and none of them waits for a fix.

    What it stages in the log commits with the next decisions.
    """

    def __init__(self, settings: Settings, log: Log) -> None:
        self.faults: tuple[Fault, ...] = ()
        self._settings, self._log, self._table = settings, log, FixTable(log.db)
        self._enabled, self._gains = settings.locating.enabled, None
        if self._enabled and settings.locating.gains_file:
            self._gains = Gains.load(settings.locating.gains_file)
            self._gains.check_exponent(settings.locating)
        with explained(log.path):
            (stopped_s,) = log.db.execute("SELECT max(start_s) FROM decisions").fetchone()
            self._positions = Positions(self._table.positions(), stopped_s or 0.0)
        self._looks, self._cloned = Looks(), frozenset[str]()
        self._waiting: dict[Key, Job] = {}
        self._running: tuple[Job, Future[tuple[Fix, float]]] | None = None
        self._staged: list[LoggedFix] = []
        self._refreshed_s: dict[int, float] = {}
        self._rested_s = self._checked_s = float("-inf")
        self._thread = ThreadPoolExecutor(1, "locating")
        self._crowding, self._failures = Throttle(_log, 600), Throttle(_log)
        if self._enabled and self._positions:
            self._resume()

    @property
    def busy(self) -> bool:
        """Whether more fixes are to come."""
        return bool(self._waiting or self._running or self._staged)

    def close(self) -> None:
        """The next start takes up what still waits."""
        self._thread.shutdown()

    def hear(self, heartbeat: Heartbeat, now: Now) -> None:
        for position in self._positions.hear(heartbeat, now):
            with explained(self._log.path):
                self._table.put_position(position)

    def take_fixes(self) -> list[LoggedFix]:
        """The new fixes. They may be published after the next commit."""
        if self._running and self._running[1].done():
            (job, future), self._running = self._running, None
            fix, self._rested_s = future.result()
            with explained(self._log.path):
                # It may have become part of another in the meantime.
                exists = f"SELECT 1 FROM {job.key[0]}s WHERE id = ?"
                if self._log.db.execute(exists, (job.key[1],)).fetchone():
                    self._stage(job, fix, replace=fix.reason != "failed")
        staged, self._staged = self._staged, []
        return staged

    def add(self, outcomes: Iterable[Outcome], news: Sequence[Event | Emission]) -> None:
        """Call it after each commit, with what that has stored."""
        if not self._enabled:
            return
        if len(self._positions) >= MIN_NODES:
            self._looks.add(outcomes)
        with explained(self._log.path):
            for each in news:
                self._queue(each)
            self._shed()
        for key in {Job(each).key for each in news} & self._waiting.keys():
            if isinstance(subject := self._waiting[key].subject, Emission):
                self._waiting[key] = Job(subject, self._looks.during(subject))
        if self._waiting and not self._running and time.monotonic() >= self._rested_s:
            job = self._waiting.pop(min(self._waiting.values(), key=lambda each: each.rank).key)
            self._running = job, self._thread.submit(self._run, job, self._cloned)

    def tidy(
        self, now: Now, events: Collection[Event], nodes: Container[str], cloned: frozenset[str]
    ) -> None:
        """Locate open events anew now and then, and check the age of the gains."""
        self._cloned = cloned
        self._positions.keep_only(nodes, 2 * self._settings.fusion.max_nodes)
        self._refreshed_s = {e.id: self._refreshed_s.get(e.id, e.last_s) for e in events}
        for event in events if self._enabled and len(self._positions) >= MIN_NODES else ():
            if event.last_s - self._refreshed_s[event.id] >= _REFRESH_S:
                self._refreshed_s[event.id] = event.last_s
                self._waiting["event", event.id] = Job(event)
        if self._gains and abs(now.wall_s - self._checked_s) >= DAY_S:
            self._checked_s, max_days = now.wall_s, self._settings.locating.gains_max_age_days
            self.faults = tuple(self._gains.faults(now.wall_s, max_days))
            for fault in self.faults:
                _log.warning("%s", fault)

    def _queue(self, subject: Event | Emission) -> None:
        job = Job(subject)
        for old_id in subject.replaces:
            self._waiting.pop((job.key[0], old_id), None)
            self._table.remove(job.key[0], old_id)
        if subject.replaces:
            gone = {(job.key[0], old_id) for old_id in subject.replaces}
            self._staged = [fix for fix in self._staged if (fix.kind, fix.id) not in gone]
        if len(self._positions) < MIN_NODES:
            self._stage(job, Fix(reason="too_few_nodes"), replace=False)
        else:
            self._waiting[job.key] = job

    def _shed(self) -> None:
        if len(self._waiting) <= MAX_WAITING:
            return
        self._crowding.warn("busy", "the band is too crowded to locate every emission")
        for job in sorted(self._waiting.values(), key=lambda each: each.rank)[MAX_WAITING:]:
            del self._waiting[job.key]
            self._stage(job, Fix(reason="busy"), replace=False)

    def _stage(self, job: Job, fix: Fix, *, replace: bool) -> None:
        if self._table.put(logged := job.logged(fix), replace=replace):
            self._staged.append(logged)

    def _resume(self) -> None:
        """Queue what the last run left unlocated, or located before it had ended."""
        with LogReader(self._log.path) as log:
            for event in itertools.islice(log.events(Query(), newest_first=True), MAX_WAITING):
                if (fix := log.fix("event", event.id)) is None or fix.last_s < event.last_s:
                    self._waiting["event", event.id] = Job(event)
            for each in itertools.islice(log.emissions(Query(), newest_first=True), MAX_WAITING):
                if log.fix("emission", each.id) is None:
                    self._waiting["emission", each.id] = Job(each)

    def _run(self, job: Job, cloned: frozenset[str]) -> tuple[Fix, float]:
        """On the locating thread. Returns the fix, and when the next may start."""
        start_s = time.thread_time()
        try:
            with LogReader(self._log.path) as log:
                fix = job.run(log, self._settings, self._gains, cloned)
        except Exception as error:
            # Whatever went wrong here, deciding must go on.
            self._failures.warn("failed", f"cannot locate {job.key[0]} {job.key[1]}: {error!r}")
            fix = Fix(reason="failed")
        return fix, time.monotonic() + _REST * (time.thread_time() - start_s)

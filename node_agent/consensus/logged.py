"""A node in consensus mode: the uplink to its neighbours, and the log of its own decisions."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from bandwatch.emissions.sightings import View
from bandwatch.errors import Fault, StorageError
from bandwatch.history.log.opening import open_log
from bandwatch.history.log.retention import prune
from bandwatch.history.log.schema import UNWRITABLE
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Series, time_went_back
from bandwatch.messages import Decision, Heartbeat, Profile, Report
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from node_agent.consensus import ConsensusUplink
from node_agent.consensus.peer import MAX_OPEN_EPOCHS
from node_agent.status import ProblemLog

_log = logging.getLogger(__name__)


class LoggedConsensus:
    """An `Uplink` that decides with neighbours, into a log of the host's format."""

    def __init__(self, settings: Settings, show: Callable[[Decision], None]) -> None:
        self._fusion, self._show = settings.fusion, show
        self._profiles: dict[str, Profile] = {}
        self._series: dict[str, Series] = {}
        self._views: dict[tuple[str, int], dict[str, View]] = {}
        self._problems = ProblemLog()
        self._throttle = Throttle(_log)
        self._recorder: Recorder | None = None
        self._log_fault: Fault | None = None
        # Decisions come on the uplink's thread, and heartbeats on the node's.
        self._lock = threading.Lock()
        given = "db" in settings.fusion.model_fields_set
        path = settings.fusion.db if given else settings.node.folder / "decisions.db"
        fusion = settings.fusion.model_copy(update={"db": path})
        with contextlib.ExitStack() as stack:
            # A --db that was mistyped should stop the start, and a failed card should not.
            with self._surviving_the_card(not given or _is_read_only(path)):
                self._db = stack.enter_context(
                    open_log(fusion, settings.broker.network, time.time())
                )
                self._recorder = Recorder(settings, self._db, own_views=True)
            self._uplink = ConsensusUplink(settings, self._keep)
            stack.callback(self._uplink.close)
            self._resources = stack.pop_all()
        _log.info("deciding with %d neighbours into %s", len(settings.consensus.neighbours), path)

    def send(self, report: Report) -> None:
        self._profiles[report.channel] = report.sensing
        if report.view:
            with self._lock:
                self._views[report.channel, report.epoch] = {report.node: report.view}
                if len(self._views) > 2 * MAX_OPEN_EPOCHS:
                    del self._views[next(iter(self._views))]
        self._uplink.send(report)

    def beat(self, heartbeat: Heartbeat) -> None:
        self._uplink.beat(heartbeat)
        with self._lock, self._surviving_the_card():
            if self._recorder:
                self._recorder.expire(time.time())
        faults = {"consensus": self._uplink.problem(), "log": self._log_fault}
        self._problems.update({key: f for key, f in faults.items() if f}, time.monotonic())

    def close(self) -> None:
        self._resources.close()

    def _keep(self, decision: Decision) -> None:
        with self._lock:
            views = self._views.pop((decision.channel, decision.epoch), {})
            outcome = replace(self._series_of(decision).outcome(decision), views=views)
            with self._surviving_the_card():
                if self._recorder:
                    self._recorder.record([outcome])
                    self._recorder.emissions.news.clear()
                    prune(self._db, self._fusion, time.time())
        self._show(outcome.decision)

    def _series_of(self, decision: Decision) -> Series:
        channel, profile = decision.channel, self._profiles[decision.channel]
        series = self._series.get(channel)
        if series is None and self._recorder:
            series = self._db.latest_series(channel)
        if series is None:
            series = Series(channel, profile)
        elif series.profile != profile:
            series = series.successor(profile)
        elif (
            back_s := profile.end_s((series.next_epoch or 0) - 1) - decision.start_s
        ) > self._fusion.max_skew_s:
            self._throttle.warn("back", time_went_back(back_s))
            series = series.successor(profile)
        self._series[channel] = series
        series.next_epoch = max(series.next_epoch or 0, decision.epoch + 1)
        return series

    @contextlib.contextmanager
    def _surviving_the_card(self, allowed: bool = True) -> Iterator[None]:
        """Without its log the node still decides, and its neighbours still need it."""
        try:
            yield
        except StorageError as error:
            if not allowed or error.fault.code != UNWRITABLE:
                raise
            cause = f"{error.fault.cause}, so decisions are printed but not logged"
            fix = "free some space or replace the card, and restart the node"
            self._recorder, self._log_fault = None, Fault(UNWRITABLE, cause, fix)


def _is_read_only(path: Path) -> bool:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    return bool(os.statvfs(folder).f_flag & os.ST_RDONLY)

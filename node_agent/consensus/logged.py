"""A node in consensus mode: the uplink to its neighbours, and the log of its own decisions."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable

from bandwatch.history.log import Log
from bandwatch.history.log.retention import prune
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome, Series
from bandwatch.messages import Decision, Heartbeat, Profile, Report
from bandwatch.settings import Settings
from node_agent.consensus import ConsensusUplink
from node_agent.status import ProblemLog

_log = logging.getLogger(__name__)


class LoggedConsensus:
    """An `Uplink` that decides with neighbours, into a log of the host's format."""

    def __init__(self, settings: Settings, show: Callable[[Decision], None]) -> None:
        self._fusion, self._show = settings.fusion, show
        self._profiles: dict[str, Profile] = {}
        self._series: dict[str, Series] = {}
        self._problems = ProblemLog()
        # Decisions come on the uplink's thread, and heartbeats on the node's.
        self._lock = threading.Lock()
        given = "db" in settings.fusion.model_fields_set
        path = settings.fusion.db if given else settings.node.folder / "decisions.db"
        with contextlib.ExitStack() as stack:
            self._db = stack.enter_context(Log(path, settings.broker.network))
            self._recorder = Recorder(settings, self._db)
            self._uplink = ConsensusUplink(settings, self._keep)
            stack.callback(self._uplink.close)
            self._resources = stack.pop_all()
        _log.info("deciding with %d neighbours into %s", len(settings.consensus.neighbours), path)

    def send(self, report: Report) -> None:
        self._profiles[report.channel] = report.sensing
        self._uplink.send(report)

    def beat(self, heartbeat: Heartbeat) -> None:
        self._uplink.beat(heartbeat)
        with self._lock:
            self._recorder.expire(time.time())
        problem = self._uplink.problem()
        self._problems.update({"consensus": problem} if problem else {}, time.monotonic())

    def close(self) -> None:
        self._resources.close()

    def _keep(self, decision: Decision) -> None:
        with self._lock:
            self._record(decision)
        self._show(decision)

    def _record(self, decision: Decision) -> None:
        channel, profile = decision.channel, self._profiles[decision.channel]
        series = self._series.get(channel) or self._db.latest_series(channel)
        if series is None or series.profile != profile:
            series = Series(channel, profile)
        self._series[channel] = series
        series.next_epoch = max(series.next_epoch or 0, decision.epoch + 1)
        self._recorder.record([Outcome(decision, (), series)])
        prune(self._db, self._fusion, time.time())

"""Decisions spelled as text: `#` occupied, `.` idle, `?` unknown."""

from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome, Series
from bandwatch.messages import Decision
from bandwatch.settings import load_settings
from tests.fusion_host.rig import E0, EPOCH_S, PROFILE, T0, report

CONFIRM, RELEASE, GAP = 3, 2, 4
RULE = {
    "events.confirm_epochs": CONFIRM,
    "events.release_epochs": RELEASE,
    "events.gap_s": GAP * EPOCH_S,
    "events.false_per_day": 10,
}
STATES = {"#": "occupied", ".": "idle", "?": "unknown"}


def outcome(series, index, mark, llrs=None, **more):
    llrs = {} if mark == "?" else llrs or {"a": 6.0 + index % 5, "b": 2.0}
    epoch = E0 + index
    fields = {
        "epoch": epoch,
        "start_s": series.profile.start_s(epoch),
        "duration_s": series.profile.epoch_s,
        "channel": series.channel,
        "state": STATES[mark],
        "statistic": sum(llrs.values()) if llrs else None,
        "threshold": 5.0 if llrs else None,
        "nodes": len(llrs),
        "pfa": 0.01,
    }
    reports = tuple(report(node, epoch, llr, series.channel) for node, llr in llrs.items())
    return Outcome(Decision(**fields | more), reports, series)


def stored(db, **query):
    with LogReader(db) as log:
        return list(log.events(Query(**query)))


def span(event):
    """The first epoch, the one after the last, and why it ended."""
    return *(round((s - T0) / EPOCH_S) for s in (event.start_s, event.last_s)), event.reason


class Script:
    """A recorder on a log, fed as a host feeds it. A context manager."""

    def __init__(self, db, channel="ch"):
        self.db, self.channel, self.news = db, channel, []
        self.log = Log(db)
        self.log.db.execute("PRAGMA synchronous = OFF")
        self.restart()

    def restart(self):
        """Forget all that is not in the log."""
        self.recorder = Recorder(load_settings(None, RULE), self.log)
        self.series = self.log.latest_series(self.channel) or Series(self.channel, PROFILE)

    def live(self, marks):
        for mark in marks:
            index = (self.series.next_epoch or E0) - E0
            self.series.next_epoch = E0 + index + 1
            self.news += self.recorder.record([outcome(self.series, index, mark)])

    def backfill(self, first, marks, more_to_come=0):
        stop = E0 + first + len(marks)
        self.series.unsettled = range(stop, stop + more_to_come)
        outcomes = [
            outcome(self.series, index, mark, backfilled=mark != "?")
            for index, mark in enumerate(marks, first)
        ]
        self.news += self.recorder.record(outcomes)

    def spans(self):
        return [span(event) for event in stored(self.db)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.log.close()

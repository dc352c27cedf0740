"""Whether a node's clock agrees with the host's, and when its old reports were really made.

The host cannot tell which of two clocks is right. So it uses a report only once they agree, and
whichever clock was moved to bring that about is taken to have been the wrong one.
"""

import math
from collections.abc import Container
from dataclasses import dataclass

from bandwatch.clock import Now
from bandwatch.messages import ClockState, Heartbeat, Report
from bandwatch.settings.fusion import Fusion
from fusion_host.intake.rejection import KeptBy, RejectedError

MAX_LAG_S = 10.0
"""A slow broker makes a node's clock look behind. Up to this, its reports are still of use."""
_SET_CLOCKS = "set both clocks by NTP or GPS"
_MAX_RUNS = 16
# Delay only lowers a lead, so the highest is kept. It is renewed this often, to follow drift.
_RENEW_S = 60.0
# The rest is for nodes of version 0.1, whose steps the host has to infer.
_MIN_STEP_S = 3.0
# A stalled link delivers old messages all at once, and is closed long before this.
_MAX_STALL_S = 60.0
# How long such a node may have sensed with a wrong clock before the host first heard it.
_UNHEARD_S = 600.0


@dataclass(slots=True)
class _Run:
    """One run of a node, from its start; for an old node, until its clock is stepped."""

    lead_s: float
    """The node's steady time less the host's."""
    next_lead_s: float
    renewed_s: float
    first_s: float
    last_s: float
    """The first and the last time heard, on the node's steady clock."""
    met_s: float
    heard_s: float
    moved_s: float = 0.0

    def skew_s(self, now: Now, moved_s: float | None = None) -> float:
        """How far its clock is ahead of the host's: now, or when it had moved by `moved_s`."""
        return self.lead_s + (self.moved_s if moved_s is None else moved_s) - now.moved_s


class NodeClocks:
    """Follows each node's clock from its heartbeats and live reports, and dates its old reports."""

    def __init__(self, fusion: Fusion) -> None:
        # Half a second more ahead, as a live report is judged by the start of its epoch.
        self._behind_s, self._ahead_s = MAX_LAG_S + fusion.deadline_s, fusion.max_skew_s + 0.5
        self._runs: dict[str, dict[str | int, _Run]] = {}
        self._present: dict[str, _Run] = {}
        self._steps = 0
        self.doubted: set[tuple[str, str]] = set()
        """The runs, by node, whose clocks disagreed with that of an earlier run of the host."""

    def hear(self, message: Heartbeat | Report, now: Now) -> None:
        if isinstance(message, Report):
            if not message.resent:
                end_s, clock = message.sensing.end_s(message.epoch), message.clock
                run, moved_s = (clock.run, clock.moved_s) if clock else (None, 0.0)
                self._observe(message.node, run, end_s, moved_s, now)
        elif message.sent_s is not None:
            run = None if message.moved_s is None else message.instance
            self._observe(message.node, run, message.sent_s, message.moved_s or 0.0, now)

    def agrees(self, node: str, now: Now) -> bool | None:
        """None if the node has not been heard."""
        run = self._present.get(node)
        return None if run is None else self._close(run.skew_s(now))

    def precedes_present_run(self, report: Report) -> bool:
        """False if it is from an earlier run, yet dated in this one: then time has gone back."""
        present = self._present.get(report.node)
        if (
            not present
            or not report.clock
            or self._runs[report.node].get(report.clock.run) is present
        ):
            return True
        return report.sensing.end_s(report.epoch) < present.first_s + present.moved_s

    def correction_s(self, report: Report, now: Now) -> float:
        """What to add to the time of a report that is not live. Raises RejectedError."""
        if report.clock is None:
            self._check_old_node(report, now)
            return 0.0
        clock, present = report.clock, self._present.get(report.node)
        run = self._runs.get(report.node, {}).get(clock.run)
        if run and self._close(run.skew_s(now, clock.moved_s)):
            return 0.0
        if run and present and self._close(present.skew_s(now)):
            # The node's own count is exact. For a run that has ended there is only the host's.
            return (
                run.moved_s - clock.moved_s if run is present else -run.skew_s(now, clock.moved_s)
            )
        if run:
            self.doubted.add((report.node, clock.run))
            raise _disagreement(run.skew_s(now, clock.moved_s), "log")
        return self._of_unheard_run(report, clock, now)

    def keep_only(self, nodes: Container[str]) -> None:
        for node in [node for node in self._runs if node not in nodes]:
            del self._runs[node], self._present[node]

    def _of_unheard_run(self, report: Report, clock: ClockState, now: Now) -> float:
        # A run's last word on the time is its best, unless that puts the report in the future.
        later_s = clock.later_s or 0.0
        if report.sensing.start_s(report.epoch) + later_s > now.wall_s:
            later_s = 0.0
        if (report.node, clock.run) in self.doubted and not later_s:
            cause = "it was made while its clock and the host's disagreed"
            raise RejectedError("clock", cause, kept_by="log")
        if not self.agrees(report.node, now):
            raise RejectedError("unchecked", "its clock is not known to agree", kept_by="log")
        return later_s

    def _check_old_node(self, report: Report, now: Now) -> None:
        """Its reports do not say which clock dated them, so it keeps them while that is wrong."""
        present = self._present.get(report.node)
        if present is None:
            return
        if not self._close(present.skew_s(now)):
            raise _disagreement(present.skew_s(now), "node")
        start_s = report.sensing.start_s(report.epoch)
        for run in self._runs[report.node].values() if start_s < present.first_s - 1 else ():
            skew_s = run.skew_s(now)
            no_stall = run.heard_s - run.met_s >= _MIN_STEP_S or not -_MAX_STALL_S < skew_s < 0
            covers = run.first_s - _UNHEARD_S <= start_s <= run.last_s + _MIN_STEP_S
            if covers and no_stall and not self._close(skew_s):
                raise _disagreement(skew_s, "log_for_good")

    def _close(self, skew_s: float) -> bool:
        return -self._behind_s <= skew_s <= self._ahead_s

    def _observe(
        self, node: str, name: str | None, sent_s: float, moved_s: float, now: Now
    ) -> None:
        time_s, now_s = sent_s - moved_s, now.steady_s
        lead_s, runs = time_s - now_s, self._runs.setdefault(node, {})
        run = runs.get(name) if name else self._present.get(node)
        if run is None or (not name and abs(lead_s - run.lead_s) > _MIN_STEP_S):
            self._steps += 1
            run = _Run(lead_s, lead_s, now_s, time_s, -math.inf, now_s, now_s)
            runs[name or self._steps] = run
            if len(runs) > _MAX_RUNS:
                del runs[next(iter(runs))]
        run.lead_s, run.next_lead_s = max(run.lead_s, lead_s), max(run.next_lead_s, lead_s)
        if now_s - run.renewed_s > _RENEW_S:
            run.lead_s, run.next_lead_s, run.renewed_s = run.next_lead_s, lead_s, now_s
        if time_s >= run.last_s:
            run.last_s, run.moved_s = time_s, moved_s
        run.heard_s, self._present[node] = now_s, run


def _disagreement(skew_s: float, kept_by: KeptBy) -> RejectedError:
    side = "ahead of" if skew_s > 0 else "behind"
    cause = f"its clock is {abs(skew_s):,.1f} s {side} the host's"
    return RejectedError("clock", cause, _SET_CLOCKS, kept_by=kept_by)

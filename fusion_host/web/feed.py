"""Makes the views, and judges what is too old to pass for the present."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field

from bandwatch.history.series import Outcome
from bandwatch.messages import Decision, Profile, Report
from bandwatch.settings import Settings
from fusion_host.host import Host
from fusion_host.intake.requirements import Requirements
from fusion_host.nodes.registry import OFFLINE_S, NodeStatus
from fusion_host.nodes.unclaimed import unclaimed_fault
from fusion_host.snapshot import Snapshot
from fusion_host.web.view import Row, View

# Beyond an epoch and its deadline, before a channel's last decision counts as stale.
_SLACK_S = 4.0
_NAMED_CHANNELS = 3


@dataclass
class _Channel:
    """What the host has decided on one channel since it started."""

    latest: Decision | None = None
    profile: Profile | None = None
    decided_s: float = -math.inf
    """On the monotonic clock."""
    counts: Counter[str] = field(default_factory=Counter)


class Feed:
    """Makes views of the running host for the web server.

    It outlasts the host's memory of a silent channel, which must go on showing as unknown.
    """

    def __init__(self, host: Host, settings: Settings) -> None:
        self._host, self._settings = host, settings
        self._channels = {name: _Channel() for name in Requirements(settings).channels}
        host.observers.append(self._note)

    def view(self) -> View:
        snapshot = self._host.snapshot()
        unclaimed = sorted(snapshot.unclaimed)[: self._settings.fusion.max_channels]
        channels = sorted(({name: _Channel() for name in unclaimed} | self._channels).items())
        faults = (*snapshot.faults, *map(unclaimed_fault, unclaimed[:_NAMED_CHANNELS]))
        return View(
            time_s=snapshot.time_s,
            network=self._settings.broker.network,
            connected=snapshot.connected,
            stalled=snapshot.stalled,
            deciding=bool(snapshot.deciding),
            faults=[str(fault) for fault in faults],
            channels=[self._channel_row(name, channel, snapshot) for name, channel in channels],
            nodes=[_node_row(node, snapshot.time_s) for node in snapshot.nodes],
            accepted=snapshot.accepted,
            held=snapshot.held,
            rejected={str(reason): count for reason, count in snapshot.rejected.items()},
        )

    def _note(self, outcome: Outcome) -> None:
        """All that the host's own thread does for the web server."""
        decision, channels = outcome.decision, self._channels
        if decision.channel not in channels:
            if len(channels) >= self._settings.fusion.max_channels:
                del channels[min(channels, key=lambda name: channels[name].decided_s)]
            channels[decision.channel] = _Channel()
        channel = channels[decision.channel]
        channel.counts[decision.state] += 1
        if not decision.backfilled:
            channel.profile, channel.decided_s = outcome.series.profile, time.monotonic()
            channel.latest = decision

    def _channel_row(self, name: str, channel: _Channel, snapshot: Snapshot) -> Row:
        latest, profile = channel.latest, channel.profile
        age_s = time.monotonic() - channel.decided_s
        state, reason = (latest.state, latest.reason) if latest else ("unknown", "no_reports")
        if not snapshot.connected:
            state, reason = "unknown", "no_broker"
        elif name in snapshot.unclaimed:
            reason = "no_host"
        elif latest and age_s > latest.duration_s + self._settings.fusion.deadline_s + _SLACK_S:
            state, reason = "unknown", latest.reason or "stale"
        event, rule = snapshot.events.get(name), snapshot.rules.get(name)
        return {
            "channel": name,
            "state": state,
            "reason": reason,
            "decision": latest and latest.model_dump(),
            "age_s": latest and age_s,
            "event": event and event.model_dump(),
            "rule": rule and dict(vars(rule)),
            "frequency_hz": profile and profile.frequency_hz,
            "width_hz": profile and profile.width_hz,
            "counts": dict.copy(channel.counts),
        }


def _node_row(node: NodeStatus, now_s: float) -> Row:
    beat = node.heartbeat
    watched = set(beat.channels if beat else ())
    channels = {
        name: _report_row(report, now_s)
        for name, report in node.reports.items()
        if name in watched or not watched
    }
    problem = beat and beat.problem
    measuring = all(report["status"] == "ok" for report in channels.values())
    return {
        "node": node.node,
        "online": node.online,
        "well": node.online and measuring and not (problem or node.flags or node.rejection),
        "heard_s": node.heard_s if math.isfinite(node.heard_s) else None,
        "problem": problem,
        "flags": node.flags,
        "rejection": node.rejection,
        "clock_offset_s": node.clock_offset_s,
        "calibration_age_s": beat and beat.calibration_age_s,
        "dropped_epochs": beat and beat.dropped_epochs,
        "location": beat and beat.location and vars(beat.location),
        "channels": channels,
        "spectrum": beat and beat.spectrum and vars(beat.spectrum),
    }


def _report_row(report: Report, now_s: float) -> Row:
    end_s = report.sensing.end_s(report.epoch)
    silent = now_s - end_s > OFFLINE_S + report.sensing.revisit_s
    return {"status": "silent" if silent else report.status, "llr": report.llr} | vars(
        report.health
    )

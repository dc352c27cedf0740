"""Makes the views, and judges what is too old to pass for the present."""

import math
import time
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter

from bandwatch.history.series import Outcome
from bandwatch.messages import MAX_NAMED_CHANNELS, Decision, Emission, Profile, Report
from bandwatch.settings import Settings
from fusion_host.host import Host
from fusion_host.intake.requirements import Requirements
from fusion_host.nodes.registry import OFFLINE_S, NodeStatus
from fusion_host.nodes.unclaimed import unclaimed_fault
from fusion_host.snapshot import Snapshot
from fusion_host.web.view import Row, View

# Beyond the next epoch and its deadline, before a channel's last decision counts as stale.
_SLACK_S = 4.0
_NAMED_CHANNELS = 3
_NAMED_LINES = 3
_FREQUENCY = attrgetter("frequency_hz")


@dataclass
class _Channel:
    """What the host has decided on one channel since it started."""

    latest: Decision | None = None
    profile: Profile | None = None
    decided_s: float = -math.inf
    """On the monotonic clock."""
    counts: Counter[str] = field(default_factory=Counter)


class _Lines:
    """The standing emissions, in order of frequency so that each channel finds its own quickly."""

    def __init__(self, emissions: Iterable[Emission]) -> None:
        self.all = [each for each in emissions if each.standing]
        self._untuned = [each for each in self.all if each.centre_hz is None]
        self._tuned = sorted((e for e in self.all if e.centre_hz is not None), key=_FREQUENCY)
        self._widest_hz = max((each.width_hz for each in self.all), default=0)

    def within(self, profile: Profile, offset_hz: float | None) -> list[Emission]:
        """Strongest first."""
        near = self.all
        if near and (centre_hz := profile.frequency_hz) is not None:
            reach_hz = max(profile.width_hz, self._widest_hz) / 2
            first = bisect_left(self._tuned, centre_hz - reach_hz, key=_FREQUENCY)
            stop = bisect_right(self._tuned, centre_hz + reach_hz, key=_FREQUENCY)
            near = self._tuned[first:stop] + self._untuned
        found = [each for each in near if each.lies_in(profile, offset_hz)]
        return sorted(found, key=lambda each: -each.snr_db)


class Feed:
    """Makes views of the running host for the web server.

    It outlasts the host's memory of a silent channel, which must go on showing as unknown.
    """

    def __init__(self, host: Host, settings: Settings) -> None:
        self._host, self._settings = host, settings
        self._channels = {name: _Channel() for name in Requirements(settings).channels}
        self._offsets_hz = {channel.name: channel.offset_hz for channel in settings.channels}
        host.observers.append(self._note)

    def view(self) -> View:
        snapshot = self._host.snapshot()
        unclaimed = sorted(snapshot.unclaimed)[: self._settings.fusion.max_channels]
        channels = sorted(({name: _Channel() for name in unclaimed} | self._channels).items())
        faults = (*snapshot.faults, *map(unclaimed_fault, unclaimed[:_NAMED_CHANNELS]))
        lines = _Lines(snapshot.emissions)
        return View(
            time_s=snapshot.time_s,
            network=self._settings.broker.network,
            connected=snapshot.connected,
            stalled=snapshot.stalled,
            deciding=bool(snapshot.deciding),
            faults=[str(fault) for fault in faults],
            channels=[self._channel_row(name, each, snapshot, lines) for name, each in channels],
            nodes=[self._node_row(node, snapshot.time_s) for node in snapshot.nodes],
            accepted=snapshot.accepted,
            held=snapshot.held,
            rejected={str(reason): count for reason, count in snapshot.rejected.items()},
            emissions=len(snapshot.emissions) - len(lines.all),
            standing=len(lines.all),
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

    def _channel_row(self, name: str, channel: _Channel, snapshot: Snapshot, lines: _Lines) -> Row:
        latest, profile = channel.latest, channel.profile
        age_s = time.monotonic() - channel.decided_s
        revisit_s = profile.revisit_s if profile else 0.0
        state, reason = (latest.state, latest.reason) if latest else ("unknown", "no_reports")
        if not snapshot.connected:
            state, reason = "unknown", "no_broker"
        elif name in snapshot.unclaimed:
            reason = "no_host"
        elif latest and age_s > revisit_s + self._settings.fusion.deadline_s + _SLACK_S:
            state, reason = "unknown", latest.reason or "stale"
        event, rule = snapshot.events.get(name), snapshot.rules.get(name)
        standing = lines.within(profile, self._offsets_hz.get(name)) if profile else []
        return {
            "channel": name,
            "state": state,
            "reason": reason,
            "decision": latest and vars(latest),
            "age_s": latest and age_s,
            "event": event and {"id": event.id, "start_s": event.start_s},
            "rule": rule
            and {key: getattr(rule, key) for key in ("confirm_epochs", "false_per_day")},
            "frequency_hz": profile and profile.frequency_hz,
            "width_hz": profile and profile.width_hz,
            "revisit_s": revisit_s if profile and profile.visits else None,
            "standing": len(standing),
            "lines": [(e.id, e.frequency_hz, e.snr_db) for e in standing[:_NAMED_LINES]],
            "counts": dict.copy(channel.counts),
        }

    def _node_row(self, node: NodeStatus, now_s: float) -> Row:
        """Its size is bounded: of a whole band, it lists some channels and counts the rest."""
        beat = node.heartbeat
        named = beat.channels if beat and beat.channels else node.reports
        listed = [node.reports[n] for n in islice(named, MAX_NAMED_CHANNELS) if n in node.reports]
        channels = {report.channel: _report_row(report, now_s) for report in listed}
        statuses = Counter(report["status"] for report in channels.values())
        more = len(node.reports) - len(listed)
        if beat and beat.channels and not beat.more_channels:
            # The others are no longer watched.
            more = 0
        if more:
            statuses.update(map(attrgetter("status"), node.reports.values()))
            statuses -= Counter(report.status for report in listed)
        problem, out_of_step = node.problem, any(map(self._out_of_step, listed))
        troubled = problem or node.flags or node.rejection or out_of_step or set(statuses) - {"ok"}
        return {
            "node": node.node,
            "online": node.online,
            "well": node.online and not troubled,
            "heard_s": node.heard_s if math.isfinite(node.heard_s) else None,
            "problem": problem,
            "flags": node.flags,
            "rejection": node.rejection,
            "other_schedule": out_of_step,
            "clock_offset_s": node.clock_offset_s,
            "calibration_age_s": beat and beat.calibration_age_s,
            "dropped_epochs": beat and beat.dropped_epochs,
            "location": beat and beat.location and vars(beat.location),
            "channels": channels,
            "more_channels": more,
            "statuses": dict(statuses),
            "spectrum": beat and beat.spectrum and vars(beat.spectrum),
        }

    def _out_of_step(self, report: Report) -> bool:
        channel = self._channels.get(report.channel)
        if channel is None or channel.profile is None:
            return False
        ours, theirs = channel.profile.visits, report.sensing.visits
        return (ours and ours.schedule) != (theirs and theirs.schedule)


def _report_row(report: Report, now_s: float) -> Row:
    end_s = report.sensing.end_s(report.epoch)
    silent = now_s - end_s > OFFLINE_S + report.sensing.revisit_s
    return {"status": "silent" if silent else report.status, "llr": report.llr} | vars(
        report.health
    )

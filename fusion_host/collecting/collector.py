"""Reports and time in, decisions out, with no I/O. OpenEpochs close only in `advance`."""

import logging
import math
from collections.abc import Callable

from bandwatch.deciding import Rule
from bandwatch.history.series import Outcome, Series
from bandwatch.messages import Heartbeat, Profile, Report
from bandwatch.settings import Settings
from fusion_host.collecting.open_epochs import DORMANT_S, OpenEpochs
from fusion_host.intake.rejection import RejectedError

_RECENT_S = 6.0

_log = logging.getLogger(__name__)


class Collector:
    """Routes each report to its channel's open epochs, and collects the decisions."""

    def __init__(
        self, settings: Settings, ready: Callable[[Profile], bool] = lambda _: True
    ) -> None:
        """OpenEpochs stay open until `ready` says that their profile's threshold is at hand."""
        self.rule = Rule.of(settings)
        self.channels: dict[str, OpenEpochs] = {}
        self.retired: list[OpenEpochs] = []
        """Series that a new profile has replaced, until their last epochs are settled."""
        self.linked = True
        self._fusion, self._ready = settings.fusion, ready
        self._other_profiles: dict[str, dict[str, tuple[Profile, float]]] = {}
        self._now_s = 0.0

    def add(self, report: Report, now_s: float) -> bool:
        """Hold a report for its epoch. False if that has closed. Raises RejectedError."""
        self._now_s = now_s
        self._check_time(report, now_s)
        epochs = self.channels.get(report.channel)
        if epochs is None:
            epochs = self.restore(Series(report.channel, report.sensing))
        # Comparing the fields directly is several times faster than pydantic's ==.
        if vars(report.sensing) != vars(epochs.series.profile):
            epochs = self._follow_majority(epochs, report, now_s)
        epochs.expected_nodes.note_traffic(now_s)
        return epochs.add(report, now_s)

    def beat(self, heartbeat: Heartbeat, now_s: float) -> None:
        named = {*heartbeat.channels, *(heartbeat.unsent_s or ())}
        for channel in named if heartbeat.online else self.channels:
            if epochs := self.channels.get(channel):
                epochs.expected_nodes.beat(heartbeat, channel, now_s)

    def advance(self, now_s: float) -> list[Outcome]:
        """Close the epochs that are complete or due."""
        self._now_s = now_s
        outcomes = self._close_retired()
        for epochs in self.channels.values():
            if self._ready(epochs.series.profile):
                outcomes += epochs.advance(now_s, linked=self.linked)
            else:
                epochs.drop_stale(now_s)
        return outcomes

    def set_linked(self, linked: bool, now_s: float) -> None:
        """Say whether reports can reach the host at all."""
        if linked and not self.linked:
            for epochs in self.channels.values():
                epochs.expected_nodes.resume(now_s)
        self.linked = linked

    def restore(self, series: Series) -> OpenEpochs:
        """Carry on with a series, such as one from the log."""
        if len(self.channels) >= self._fusion.max_channels:
            raise RejectedError(
                "too_many_channels", f"the limit is {len(self.channels)}", "raise max_channels"
            )
        epochs = self.channels[series.channel] = OpenEpochs(series, self.rule, self._fusion)
        return epochs

    def tidy(self, now_s: float) -> None:
        """Forget the nodes and channels that have gone."""
        self.retired = [epochs for epochs in self.retired if not epochs.idle]
        for epochs in self.retired:
            epochs.drop_stale(now_s)
        for channel, epochs in list(self.channels.items()):
            epochs.expected_nodes.forget_absent(now_s)
            if epochs.idle and now_s - epochs.expected_nodes.heard_s > DORMANT_S:
                del self.channels[channel]
        self._other_profiles = {
            channel: recent
            for channel in self._other_profiles
            if channel in self.channels and (recent := self._recent_other_profiles(channel, now_s))
        }

    def _close_retired(self) -> list[Outcome]:
        ready = [epochs for epochs in self.retired if self._ready(epochs.series.profile)]
        return [outcome for epochs in ready for outcome in epochs.flush(self._now_s)]

    def _check_time(self, report: Report, now_s: float) -> None:
        ahead_s = report.sensing.start_s(report.epoch) - now_s
        if -self._fusion.backfill_hours * 3600 <= ahead_s <= self._fusion.max_skew_s:
            return
        # Unless some node agrees with the host, it may be the host's clock that is wrong.
        final = any(
            abs(now_s - e.expected_nodes.heard_s) < _RECENT_S for e in self.channels.values()
        )
        if ahead_s > 0:
            detail = f"its epoch starts {ahead_s:,.1f} s from now"
            raise RejectedError("future", detail, "set both clocks by NTP or GPS", final=final)
        raise RejectedError(
            "too_old",
            f"its epoch began {-ahead_s / 3600:,.1f} hours ago",
            "check both clocks, or raise backfill_hours",
            final=final,
        )

    def _recent_other_profiles(
        self, channel: str, now_s: float
    ) -> dict[str, tuple[Profile, float]]:
        return {
            node: (profile, time_s)
            for node, (profile, time_s) in self._other_profiles.get(channel, {}).items()
            if abs(now_s - time_s) < _RECENT_S + profile.epoch_s
        }

    def _follow_majority(self, epochs: OpenEpochs, report: Report, now_s: float) -> OpenEpochs:
        """Move a channel to this report's profile once more live nodes use it than the old one."""
        old, profile = epochs.series, report.sensing
        if not report.resent:
            epochs.expected_nodes.note_traffic(now_s)
            epochs.expected_nodes.remove(report.node)
            others = self._other_profiles.setdefault(old.channel, {})
            others[report.node] = (profile, now_s)
            agreeing = set(epochs.expected_nodes.expected(now_s))
            if len(others) > len(agreeing):
                recent = self._recent_other_profiles(old.channel, now_s)
                votes = sum(
                    p == profile and node not in agreeing for node, (p, _) in recent.items()
                )
                if votes > len(agreeing) and len(self.retired) < self._fusion.max_channels:
                    return self._replace(epochs, profile)
        key = next(k for k, value in vars(profile).items() if value != getattr(old.profile, k))
        raise RejectedError(
            "mismatch",
            f"{key} is {getattr(profile, key)} at this node and {getattr(old.profile, key)} at "
            "the channel's other nodes",
            "set all alike",
            final=True,
        )

    def _replace(self, epochs: OpenEpochs, profile: Profile) -> OpenEpochs:
        old = epochs.series
        _log.info("channel %r follows its nodes to new sensing settings", old.channel)
        self.retired.append(self.channels.pop(old.channel))
        del self._other_profiles[old.channel]
        first = math.ceil(epochs.stop_epoch * (old.profile.epoch_s / profile.epoch_s))
        return self.restore(Series(old.channel, profile, first_epoch=first, next_epoch=first))

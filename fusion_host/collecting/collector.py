"""Reports and time in, decisions out, with no I/O. Epochs close only in `advance`."""

import logging
from collections.abc import Callable

from bandwatch.clock import Now
from bandwatch.deciding import Rule
from bandwatch.history.series import Outcome, Series, time_went_back
from bandwatch.messages import Heartbeat, Profile, Report
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from fusion_host.collecting.open_epochs import DORMANT_S, OpenEpochs
from fusion_host.intake.rejection import RejectedError
from fusion_host.intake.requirements import differences

_RECENT_S = 6.0

_log = logging.getLogger(__name__)


class Collector:
    """Routes each report to its channel's open epochs, and collects the decisions."""

    def __init__(
        self, settings: Settings, ready: Callable[[Profile], bool] = lambda _: True
    ) -> None:
        """Epochs stay open until `ready` says that their profile's threshold is at hand."""
        self.rule = Rule.of(settings)
        self.channels: dict[str, OpenEpochs] = {}
        self.retired: list[OpenEpochs] = []
        """Series that another has replaced, until their last epochs are settled."""
        self.linked = True
        self._fusion, self._ready = settings.fusion, ready
        self._other_profiles: dict[str, dict[str, tuple[Profile, float]]] = {}
        self._throttle = Throttle(_log)

    def add(self, report: Report, now: Now) -> bool:
        """Hold a report for its epoch. False if that has closed. Raises RejectedError.

        The report's time must agree with the host's.
        """
        if report.channel not in self.channels:
            self.restore(Series(report.channel, report.sensing))
        epochs = self.follow_time(report.channel, now)
        # Comparing the fields directly is several times faster than pydantic's ==.
        if vars(report.sensing) != vars(epochs.series.profile):
            self._follow_majority(epochs, report, now.steady_s)
            self.check_profile(report)
            epochs = self.channels[report.channel]
        epochs.expected_nodes.note_traffic(now.steady_s)
        return epochs.add(report, now)

    def follow_time(self, channel: str, now: Now) -> OpenEpochs:
        """Start a new stretch if time has gone back. Call it only if a node agrees on the time."""
        epochs = self.channels[channel]
        profile = epochs.series.profile
        back_s = profile.end_s(epochs.stop_epoch - 1) - now.wall_s
        if back_s <= self._fusion.max_skew_s + profile.epoch_s:
            return epochs
        self._throttle.warn("back", time_went_back(back_s), now.steady_s)
        return self._replace(epochs, epochs.series.successor(profile), now.steady_s)

    def has_open(self, report: Report) -> bool:
        present = self.channels.get(report.channel)
        retired = (each for each in self.retired if each.series.channel == report.channel)
        return any(epochs and epochs.has(report) for epochs in (present, *retired))

    def check_profile(self, report: Report) -> None:
        ours, theirs = self.channels[report.channel].series.profile, report.sensing
        for key, our, their in differences(ours, theirs):
            cause = f"{key} is {their} at this node and {our} at the channel's other nodes"
            raise RejectedError("mismatch", cause, "set all alike", kept_by="log")

    def beat(self, heartbeat: Heartbeat, now: Now, *, clock_agrees: bool = True) -> None:
        named = {*heartbeat.channels, *(heartbeat.unsent_s or ())}
        for channel in named if heartbeat.online and not heartbeat.more_channels else self.channels:
            if (epochs := self.channels.get(channel)) and clock_agrees:
                epochs.expected_nodes.beat(heartbeat, channel, now)
            elif epochs:
                epochs.expected_nodes.excuse(heartbeat.node)

    def advance(self, now: Now) -> list[Outcome]:
        """Close the epochs that are complete or due."""
        outcomes: list[Outcome] = []
        for epochs in self.retired:
            if self._ready(epochs.series.profile):
                outcomes += epochs.flush()
        for epochs in self.channels.values():
            if epochs.rests(now):
                continue
            if self._ready(epochs.series.profile):
                outcomes += epochs.advance(now, linked=self.linked)
            else:
                epochs.drop_stale(now)
        return outcomes

    def set_linked(self, linked: bool, now: Now) -> None:
        """Say whether reports can reach the host at all."""
        if linked and not self.linked:
            for epochs in self.channels.values():
                epochs.expected_nodes.resume(now.steady_s)
        self.linked = linked

    def clock_stepped(self, now: Now) -> None:
        """The host's clock alone cannot say that epochs have passed, so wait for reports again."""
        for epochs in self.channels.values():
            epochs.interrupt()
            epochs.expected_nodes.resume(now.steady_s)

    def restore(self, series: Series) -> OpenEpochs:
        """Carry on with a series, such as one from the log."""
        if len(self.channels) >= self._fusion.max_channels:
            raise RejectedError(
                "too_many_channels", f"the limit is {len(self.channels)}", "raise max_channels"
            )
        epochs = self.channels[series.channel] = OpenEpochs(series, self.rule, self._fusion)
        return epochs

    def unsettle(self, series: Series, epoch: int) -> None:
        """Note that a closed epoch of any series, present or past, has new evidence."""
        series.unsettle(epoch, epoch + 1)
        series.next_epoch = max(series.next_epoch or 0, epoch + 1)
        if series is not self.channels[series.channel].series:
            self.retire(series)

    def retire(self, series: Series) -> None:
        if not any(epochs.series is series for epochs in self.retired):
            self.retired.append(OpenEpochs(series, self.rule, self._fusion))

    def tidy(self, now: Now) -> None:
        """Forget the nodes and channels that have gone."""
        self.retired = [epochs for epochs in self.retired if not epochs.idle]
        for channel, epochs in list(self.channels.items()):
            epochs.expected_nodes.forget_absent(now.steady_s)
            if epochs.idle and now.steady_s - epochs.expected_nodes.heard_s > DORMANT_S:
                del self.channels[channel]
        self._other_profiles = {
            channel: recent
            for channel in self._other_profiles
            if channel in self.channels and (recent := self._recent_others(channel, now.steady_s))
        }

    def _recent_others(self, channel: str, now_s: float) -> dict[str, tuple[Profile, float]]:
        return {
            node: (profile, time_s)
            for node, (profile, time_s) in self._other_profiles.get(channel, {}).items()
            if now_s - time_s < _RECENT_S + profile.revisit_s
        }

    def _follow_majority(self, epochs: OpenEpochs, report: Report, now_s: float) -> None:
        """Move a channel to this report's profile once more live nodes use it than the old one."""
        old, profile = epochs.series, report.sensing
        epochs.expected_nodes.note_traffic(now_s)
        epochs.expected_nodes.remove(report.node)
        others = self._other_profiles.setdefault(old.channel, {})
        others[report.node] = (profile, now_s)
        agreeing = set(epochs.expected_nodes.expected(now_s))
        if len(others) <= len(agreeing) or len(self.retired) >= self._fusion.max_channels:
            return
        recent = self._recent_others(old.channel, now_s)
        votes = sum(p == profile and node not in agreeing for node, (p, _) in recent.items())
        if votes > len(agreeing):
            _log.info("channel %r follows its nodes to new sensing settings", old.channel)
            first = profile.first_epoch_from(old.profile.end_s(epochs.stop_epoch - 1))
            self._replace(epochs, old.successor(profile, first), now_s)

    def _replace(self, old: OpenEpochs, series: Series, now_s: float) -> OpenEpochs:
        self.retired.append(self.channels.pop(series.channel))
        self._other_profiles.pop(series.channel, None)
        epochs = self.restore(series)
        if series.profile == old.series.profile:
            epochs.expected_nodes = old.expected_nodes
        epochs.expected_nodes.resume(now_s)
        return epochs

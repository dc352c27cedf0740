"""Reports and time in, decisions out, with no I/O. Epochs close only in `advance`."""

import logging
import math
from collections.abc import Callable

from bandwatch.deciding import Rule
from bandwatch.messages import Heartbeat, Profile, Report
from bandwatch.settings import Settings
from fusion_host.epochs import DORMANT_S, Epochs
from fusion_host.rejection import RejectedError
from fusion_host.series import Outcome, Series

_RECENT_S = 6.0

_log = logging.getLogger(__name__)


class Collector:
    def __init__(
        self, settings: Settings, ready: Callable[[Profile], bool] = lambda _: True
    ) -> None:
        """Epochs stay open until `ready` says that their profile's threshold is at hand."""
        self.rule = Rule.of(settings)
        self.channels: dict[str, Epochs] = {}
        self.retired: list[Epochs] = []
        """Series that a new profile has replaced, until their last epochs are settled."""
        self.linked = True
        self._fusion, self._ready = settings.fusion, ready
        self._dissent: dict[str, dict[str, tuple[Profile, float]]] = {}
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
            epochs = self._outvote(epochs, report, now_s)
        epochs.attendance.stir(now_s)
        return epochs.add(report, now_s)

    def beat(self, heartbeat: Heartbeat, now_s: float) -> None:
        named = {*heartbeat.channels, *(heartbeat.unsent_s or ())}
        for channel in named if heartbeat.online else self.channels:
            if epochs := self.channels.get(channel):
                epochs.attendance.beat(heartbeat, channel, now_s)

    def advance(self, now_s: float) -> list[Outcome]:
        """Close the epochs that are complete or due."""
        self._now_s = now_s
        outcomes = self._close_retired()
        for epochs in self.channels.values():
            if self._ready(epochs.series.profile):
                outcomes += epochs.advance(now_s, linked=self.linked)
            else:
                epochs.drop_the_stale(now_s)
        return outcomes

    def set_linked(self, linked: bool, now_s: float) -> None:
        """Say whether reports can reach the host at all."""
        if linked and not self.linked:
            for epochs in self.channels.values():
                epochs.attendance.resume(now_s)
        self.linked = linked

    def restore(self, series: Series) -> Epochs:
        """Carry on with a series, such as one from the log."""
        if len(self.channels) >= self._fusion.max_channels:
            raise RejectedError(
                "too_many_channels", f"the limit is {len(self.channels)}; raise max_channels"
            )
        epochs = self.channels[series.channel] = Epochs(series, self.rule, self._fusion)
        return epochs

    def tidy(self, now_s: float) -> None:
        """Forget the nodes and channels that have gone."""
        self.retired = [epochs for epochs in self.retired if not epochs.idle]
        for epochs in self.retired:
            epochs.drop_the_stale(now_s)
        for channel, epochs in list(self.channels.items()):
            epochs.attendance.forget_the_gone(now_s)
            if epochs.idle and now_s - epochs.attendance.heard_s > DORMANT_S:
                del self.channels[channel]
        self._dissent = {
            channel: recent
            for channel in self._dissent
            if channel in self.channels and (recent := self._recent_dissent(channel, now_s))
        }

    def _close_retired(self) -> list[Outcome]:
        ready = [epochs for epochs in self.retired if self._ready(epochs.series.profile)]
        return [outcome for epochs in ready for outcome in epochs.flush(self._now_s)]

    def _check_time(self, report: Report, now_s: float) -> None:
        ahead_s = report.sensing.start_s(report.epoch) - now_s
        if -self._fusion.backfill_hours * 3600 <= ahead_s <= self._fusion.max_skew_s:
            return
        # Unless some node agrees with the host, it may be the host's clock that is wrong.
        final = any(abs(now_s - e.attendance.heard_s) < _RECENT_S for e in self.channels.values())
        if ahead_s > 0:
            detail = f"its epoch starts {ahead_s:,.1f} s from now; set both clocks by NTP or GPS"
            raise RejectedError("future", detail, final=final)
        raise RejectedError(
            "too_old",
            f"its epoch began {-ahead_s / 3600:,.1f} hours ago; check both clocks, "
            "or raise backfill_hours",
            final=final,
        )

    def _recent_dissent(self, channel: str, now_s: float) -> dict[str, tuple[Profile, float]]:
        return {
            node: (profile, time_s)
            for node, (profile, time_s) in self._dissent.get(channel, {}).items()
            if abs(now_s - time_s) < _RECENT_S + profile.epoch_s
        }

    def _outvote(self, epochs: Epochs, report: Report, now_s: float) -> Epochs:
        """Move a channel to this report's profile once more live nodes use it than the old one."""
        old, profile = epochs.series, report.sensing
        if not report.resent:
            epochs.attendance.stir(now_s)
            epochs.attendance.remove(report.node)
            dissent = self._dissent.setdefault(old.channel, {})
            dissent[report.node] = (profile, now_s)
            loyal = set(epochs.attendance.expected(now_s))
            if len(dissent) > len(loyal):
                recent = self._recent_dissent(old.channel, now_s)
                votes = sum(p == profile and node not in loyal for node, (p, _) in recent.items())
                if votes > len(loyal) and len(self.retired) < self._fusion.max_channels:
                    return self._replace(epochs, profile)
        key = next(k for k, value in vars(profile).items() if value != getattr(old.profile, k))
        raise RejectedError(
            "mismatch",
            f"{key} is {getattr(profile, key)} at this node and {getattr(old.profile, key)} at "
            "the channel's other nodes; set all alike",
            final=True,
        )

    def _replace(self, epochs: Epochs, profile: Profile) -> Epochs:
        old = epochs.series
        _log.info("channel %r follows its nodes to new sensing settings", old.channel)
        self.retired.append(self.channels.pop(old.channel))
        del self._dissent[old.channel]
        first = math.ceil(epochs.stop_epoch * (old.profile.epoch_s / profile.epoch_s))
        return self.restore(Series(old.channel, profile, first_epoch=first, next_epoch=first))

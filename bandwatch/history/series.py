"""A channel's run of epochs, and the outcome of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bandwatch.deciding import Rule
from bandwatch.emissions.sightings import View
from bandwatch.errors import Fault
from bandwatch.messages import Decision, Profile, Report


@dataclass(eq=False)
class Series:
    """One stretch of a channel's history: one profile, and a time that never goes back."""

    channel: str
    profile: Profile
    first_epoch: int = 0
    """Earlier epochs have passed out of the log."""
    next_epoch: int | None = None
    """The first epoch that has not closed."""
    unsettled: range = range(0)
    """Covers every closed epoch that may lack a decision or have evidence waiting."""
    regulars: frozenset[str] = frozenset()
    """The nodes to wait for after a restart."""
    id: int | None = None
    """Given by the log."""
    stretch: int = 0
    """Its place among the channel's series."""

    def successor(self, profile: Profile, next_epoch: int | None = None) -> "Series":
        return Series(self.channel, profile, next_epoch=next_epoch, stretch=self.stretch + 1)

    def outcome(self, decision: Decision, reports: tuple[Report, ...] = ()) -> "Outcome":
        if self.stretch:
            decision = decision.model_copy(update={"stretch": self.stretch})
        views = {report.node: report.view for report in reports if report.view}
        return Outcome(decision, reports, self, views)

    def unsettle(self, first: int, stop: int) -> None:
        if first >= stop:
            return
        if self.unsettled:
            first, stop = min(first, self.unsettled.start), max(stop, self.unsettled.stop)
        self.unsettled = range(first, stop)


@dataclass(frozen=True)
class Outcome:
    """A decision with the reports behind it, those left out included, in order of node."""

    decision: Decision
    reports: tuple[Report, ...]
    series: Series
    views: Mapping[str, View] = field(default_factory=dict)
    """By node, what the searches found, if this is the channel whose reports carry that."""

    @property
    def snr_db(self) -> float | None:
        """At the strongest of the nodes that were summed, which leaves out the distrusted."""
        heard = [report.health.snr_db for report in self.reports if report.llr is not None]
        summed = sorted(-99.0 if each is None else each for each in heard)[: self.decision.nodes]
        return max(summed, default=None)


def conclude(rule: Rule, series: Series, epoch: int, reports: tuple[Report, ...]) -> Outcome:
    """Decide an epoch from the reports that carry evidence."""
    llrs = [report.llr for report in reports if report.llr is not None]
    return series.outcome(rule.decide(series.channel, epoch, series.profile, llrs), reports)


def time_went_back(back_s: float) -> Fault:
    """The warning for a new stretch that covers the same time as an earlier one."""
    return Fault(
        "time_went_back",
        f"the network's time has gone back by {back_s:,.0f} s, so a new stretch of history starts "
        "beside the old one",
        "if that was no correction, set the clocks by NTP or GPS",
    )

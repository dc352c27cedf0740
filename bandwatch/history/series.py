"""A channel's run of epochs, and the outcome of each."""

from dataclasses import dataclass

from bandwatch.deciding import Rule
from bandwatch.messages import Decision, Profile, Report


@dataclass(eq=False)
class Series:
    """A channel for as long as it keeps one profile. Epoch numbers mean nothing across two."""

    channel: str
    profile: Profile
    first_epoch: int = 0
    """Time before this epoch belongs to an earlier series, or has passed out of the log."""
    next_epoch: int | None = None
    """The first epoch that has not closed."""
    unsettled: range = range(0)
    """Covers every closed epoch that may lack a decision or have evidence waiting."""
    regulars: frozenset[str] = frozenset()
    """The nodes to wait for after a restart."""
    id: int | None = None
    """Given by the log."""

    def unsettle(self, first: int, stop: int) -> None:
        if first >= stop:
            return
        if self.unsettled:
            first, stop = min(first, self.unsettled.start), max(stop, self.unsettled.stop)
        self.unsettled = range(first, stop)

    def epoch_at(self, time_s: float) -> int:
        return int(time_s // self.profile.epoch_s)


@dataclass(frozen=True)
class Outcome:
    """A decision with the reports behind it, those left out included, in order of node."""

    decision: Decision
    reports: tuple[Report, ...]
    series: Series


def conclude(rule: Rule, series: Series, epoch: int, reports: tuple[Report, ...]) -> Outcome:
    """Decide an epoch from the reports that carry evidence."""
    llrs = [report.llr for report in reports if report.llr is not None]
    return Outcome(rule.decide(series.channel, epoch, series.profile, llrs), reports, series)

"""Events from a count of decisions in a row, which is the rule under `confirm_epochs`. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass

from bandwatch.history.events.rule import EventRule
from bandwatch.history.events.run import Run
from bandwatch.messages import Decision, EndReason


@dataclass
class Grouper:
    """Groups one series' decisions into events. Each method returns the event that it has ended."""

    rule: EventRule
    run: Run | None = None
    idle_epochs: int = 0
    heard_epoch: int = -1
    """The last epoch with evidence."""

    @property
    def open(self) -> Run | None:
        return self.run if self.run and self.run.confirmed else None

    def add(
        self, decision: Decision, llrs: Mapping[str, float], emitting_since: int | None = None
    ) -> Run | None:
        """`emitting_since` is the first epoch of an emission in the channel. A count ignores it."""
        if decision.state == "occupied":
            return self.take(Run.of(decision, llrs))
        if decision.state == "unknown":
            return self.skip_to(decision.epoch + 1)
        ended = self.skip_to(decision.epoch)
        self.heard_epoch = decision.epoch
        self.idle_epochs += 1
        if self.open and self.idle_epochs < self.rule.release_epochs:
            return None
        return ended or self.end("released")

    def take(self, run: Run) -> Run | None:
        """Go on with an occupied epoch, or with a whole event that is known already."""
        ended = self.skip_to(run.first_epoch)
        if self.run is None:
            self.run = run
        else:
            self.run.join(run)
        self.run.reason = None
        self.run.confirmed |= self.run.occupied_epochs >= (self.rule.confirm_epochs or 0)
        self.heard_epoch, self.idle_epochs = run.last_epoch, 0
        return ended

    def skip_to(self, epoch: int) -> Run | None:
        """Note that no epoch before this one brought more evidence."""
        return self.end("gap") if epoch - self.heard_epoch - 1 > self.rule.gap_epochs else None

    def end(self, reason: EndReason) -> Run | None:
        ended, self.run = self.open, None
        if ended:
            ended.reason = reason
        return ended

"""One event or emission that waits for its fix, and the work of finding it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from bandwatch.fixes import Fix, Kind, LoggedFix
from bandwatch.history.log import LogReader
from bandwatch.history.log.schema import explained
from bandwatch.locating import Gains, locate
from bandwatch.messages import Emission, Event
from bandwatch.settings import Settings
from fusion_host.locating.evidence import Look, emission_readings, event_readings, trusted

Key = tuple[Kind, int]


@dataclass(frozen=True)
class Job:
    """It holds nothing that the host's thread changes, so another thread may run it."""

    subject: Event | Emission
    looks: Collection[Look] = ()

    @property
    def key(self) -> Key:
        return "event" if isinstance(self.subject, Event) else "emission", self.subject.id

    @property
    def rank(self) -> tuple[bool, int]:
        """Events come first, and then the emissions that the most nodes heard."""
        return (False, 0) if isinstance(self.subject, Event) else (True, -self.subject.nodes)

    def run(
        self, log: LogReader, settings: Settings, gains: Gains | None, cloned: Collection[str]
    ) -> Fix:
        if isinstance(self.subject, Event):
            with explained(log.path):
                readings, time_s = event_readings(log.db, self.subject)
        elif self.subject.duty is not None:
            # Its bursts may come from any number of places.
            return Fix(reason="busy_region")
        else:
            readings = emission_readings(self.subject, self.looks)
            time_s = self.subject.start_s + self.subject.duration_s / 2
        nodes = {each.node: each.place for each in log.positions(time_s) if each.place}
        return locate(nodes, trusted(readings, settings.fusion.distrust, cloned), gains, settings)

    def logged(self, fix: Fix) -> LoggedFix:
        subject = self.subject
        known: dict[str, Any] = dict(fix, kind=self.key[0], id=subject.id, start_s=subject.start_s)
        if isinstance(subject, Event):
            return LoggedFix(**known, last_s=subject.last_s, channel=subject.channel)
        return LoggedFix(**known, last_s=subject.end_s, centre_hz=subject.centre_hz)

"""What a reader is asked for, and the rows that it gives which are no messages."""

from dataclasses import dataclass
from typing import NamedTuple

from bandwatch.confidence import binomial_interval
from bandwatch.messages import State


@dataclass(frozen=True)
class Query:
    """Selects the decisions or events that start from `since_s` and before `until_s`."""

    since_s: float | None = None
    until_s: float | None = None
    channel: str | None = None
    state: State | None = None

    def where(self) -> tuple[str, list[object]]:
        tests = {
            "start_s >= ?": self.since_s,
            "start_s < ?": self.until_s,
            "channel = ?": self.channel,
            "state = ?": self.state,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        return " AND ".join(given) or "1", list(given.values())


class StoredReport(NamedTuple):
    """One node's report, as the log keeps it."""

    node: str
    status: str
    llr: float | None
    strength: float | None
    noise_dbfs: float | None
    snr_db: float | None
    clipped: float
    late: bool
    """It came after the decision, and had no part in it."""


class Hour(NamedTuple):
    """How many decisions of one channel fell to each state in one UTC hour."""

    channel: str
    start_s: int
    occupied: int
    idle: int
    unknown: int


class Summary(NamedTuple):
    """How often one channel alarmed while one false-alarm rate was asked."""

    channel: str
    pfa: float
    occupied: int
    idle: int
    unknown: int

    @property
    def rate(self) -> float | None:
        decided = self.occupied + self.idle
        return self.occupied / decided if decided else None

    @property
    def interval(self) -> tuple[float, float]:
        """The rate's 95% Clopper-Pearson interval."""
        return binomial_interval(self.occupied, self.occupied + self.idle)

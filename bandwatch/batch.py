"""An epoch's channels in one message.

Only a node that hops, or has more channels than a heartbeat names, sends batches. Any other sends
reports, as older hosts and users' scripts subscribe to those.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from bandwatch.emissions.sightings import View
from bandwatch.messages import MAX_BATCH_CHANNELS, ClockState, Epoch, Health, Profile, Report
from bandwatch.names import Name

MAX_BATCH_BYTES = 128_000
"""With its topic, this fits the 128 KiB packet that every release has allowed its broker."""


class Row(NamedTuple):
    """What one channel's report does not share with the others. In JSON it is an array."""

    channel: Name
    frequency_hz: float | None
    width_hz: Annotated[float, Field(gt=0, le=1e9)]
    status: str
    llr: float | None
    strength: float | None
    noise_dbfs: float | None
    snr_db: float | None


class Batch(BaseModel):
    """One node's reports of one epoch of one capture, with what they share said once."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    v: Literal[1] = 1
    node: Name
    epoch: Epoch
    sensing: Profile
    """That of the first row. The others differ only in frequency and width."""
    rows: tuple[Row, ...] = Field(min_length=1, max_length=MAX_BATCH_CHANNELS)
    clipped: float = Field(default=0.0, ge=0, le=1)
    resent: bool = False
    clock: ClockState | None = None
    view: View | None = None
    """It belongs to the first row."""
    spare: Literal[True] | None = None

    @classmethod
    def of(cls, reports: Sequence[Report]) -> Self:
        """The reports must share all that a batch says once. Only the first may have a view."""
        first = reports[0]
        return cls(
            node=first.node,
            epoch=first.epoch,
            sensing=first.sensing,
            rows=tuple(map(_row, reports)),
            clipped=first.health.clipped,
            resent=first.resent,
            clock=first.clock,
            view=first.view,
        )

    def reports(self) -> list[Report]:
        """Raises ValidationError if a row is no valid report."""
        return [
            Report(
                node=self.node,
                channel=row.channel,
                epoch=self.epoch,
                sensing=self.sensing.model_copy(
                    update={"frequency_hz": row.frequency_hz, "width_hz": row.width_hz}
                ),
                status=row.status,
                llr=row.llr,
                strength=row.strength,
                health=Health(noise_dbfs=row.noise_dbfs, snr_db=row.snr_db, clipped=self.clipped),
                resent=self.resent,
                clock=self.clock,
                view=None if index else self.view,
            )
            for index, row in enumerate(self.rows)
        ]


def _row(report: Report) -> Row:
    profile, health = report.sensing, report.health
    return Row(
        report.channel,
        profile.frequency_hz,
        profile.width_hz,
        report.status,
        report.llr,
        report.strength,
        health.noise_dbfs,
        health.snr_db,
    )

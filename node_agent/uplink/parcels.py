"""What the uplink sends and keeps: one channel's report, or a batch of one capture's reports."""

import functools
from collections.abc import Collection, Sequence

from bandwatch.batch import Batch
from bandwatch.messages import MAX_BATCH_CHANNELS, ClockState, Report

Parcel = Report | Batch

Key = tuple[int, int | None]
"""A parcel's epoch and stamp. An epoch alone comes twice when the clock is set back."""


def key_of(parcel: Parcel) -> Key:
    return parcel.epoch, _stamp(parcel.clock)


@functools.lru_cache(maxsize=64)
def _stamp(clock: ClockState | None) -> int | None:
    return Report.model_construct(clock=clock).stamp


def channels_of(parcel: Parcel) -> tuple[str, ...]:
    if isinstance(parcel, Report):
        return (parcel.channel,)
    return tuple(row.channel for row in parcel.rows)


def in_batches(reports: Sequence[Report]) -> list[Batch]:
    """One epoch's reports in as few batches as hold them."""
    # A batch takes the view from its first report, and the order of its channels names its queue.
    reports = sorted(reports, key=lambda report: (report.view is None, report.channel))
    starts = range(0, len(reports), MAX_BATCH_CHANNELS)
    return [Batch.of(reports[start : start + MAX_BATCH_CHANNELS]) for start in starts]


def without(batch: Batch, channels: Collection[str]) -> Batch:
    """The batch less these channels, which must not be all of them."""
    return Batch.of([report for report in batch.reports() if report.channel not in channels])


def read_parcel(line: bytes) -> Parcel:
    """Raises ValidationError."""
    # A name that holds these bytes has its quotes escaped.
    return (Batch if b'"rows":[' in line else Report).model_validate_json(line)

"""How the host decides and what it keeps: `[fusion]`."""

from pathlib import Path

from pydantic import Field

from bandwatch.settings.fields import Count, FilePath, Number, Section


class Fusion(Section):
    """The host's waiting times, its limits and its log."""

    db: FilePath = Path("bandwatch.db")
    deadline_s: Number = Field(default=1.0, gt=0, le=600)
    min_nodes: Count = Field(default=1, ge=1, le=1_000_000)
    distrust: Count = Field(default=0, ge=0, le=1000)
    max_skew_s: Number = Field(default=2.0, gt=0, le=60)
    grace_s: Number = Field(default=10.0, ge=0, le=600)
    backfill_wait_s: Number = Field(default=120.0, ge=0, le=86_400)
    backfill_hours: Number = Field(default=48.0, gt=0, le=744)
    keep_days: Number = Field(default=31.0, gt=0, le=36_500)
    max_db_mb: Number = Field(default=2048.0, ge=1, le=1e7)
    max_nodes: Count = Field(default=2000, ge=1, le=100_000)
    max_channels: Count = Field(default=1024, ge=1, le=4096)

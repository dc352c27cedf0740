"""How the host decides and what it keeps: `[fusion]`."""

from pathlib import Path

from pydantic import Field

from bandwatch.settings.fields import Count, FilePath, Number, Section


class Fusion(Section):
    db: FilePath = Path("bandwatch.db")
    deadline_s: Number = Field(default=1.0, gt=0, le=600)
    min_nodes: Count = Field(default=1, ge=1, le=1_000_000)
    distrust: Count = Field(default=0, ge=0, le=1000)

"""How readings become a position: `[locating]`."""

from pydantic import Field

from bandwatch.settings.fields import FilePath, Number, Section


class Locating(Section):
    """The propagation to assume, and the nodes' learned gains."""

    enabled: bool = True
    gains_file: FilePath | None = None
    gains_max_age_days: Number = Field(default=30.0, gt=0, le=36_500)
    reach_m: Number | None = Field(default=None, ge=300, le=300_000)
    path_loss_exponent: Number = Field(default=3.5, ge=1.5, le=6)
    shadowing_db: Number = Field(default=8.0, ge=3, le=20)
    gain_spread_db: Number = Field(default=8.0, ge=0, le=20)

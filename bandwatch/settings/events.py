"""How decisions become events, and who hears of them: `[events]`."""

from pydantic import Field

from bandwatch.names import Name
from bandwatch.settings.fields import Count, Number, Section


class Events(Section):
    """The budget of false events, and what ends an event."""

    false_per_day: Number = Field(default=1.0, ge=1e-6, le=1e6)
    confirm_epochs: Count | None = Field(default=None, ge=1, le=1000)
    release_epochs: Count | None = Field(default=None, ge=1, le=1000)
    gap_s: Number = Field(default=30.0, gt=0, le=600)
    home_assistant: bool = False
    discovery_prefix: Name = "homeassistant"

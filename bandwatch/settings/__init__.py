"""Settings: a TOML file, with flags over it. Each module holds one or two of its tables."""

from bandwatch.settings.loader import load_settings
from bandwatch.settings.model import Settings

__all__ = ["Settings", "load_settings"]

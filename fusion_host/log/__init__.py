"""The decision log in SQLite: one writer, and any number of readers."""

from fusion_host.log.reader import Hour, LogReader, Query, StoredReport, Summary
from fusion_host.log.writer import Log

__all__ = ["Hour", "Log", "LogReader", "Query", "StoredReport", "Summary"]

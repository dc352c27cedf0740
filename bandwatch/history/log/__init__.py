"""The decision log in SQLite: one writer, and any number of readers."""

from bandwatch.history.log.reader import Hour, LogReader, Query, StoredReport, Summary
from bandwatch.history.log.writer import Log

__all__ = ["Hour", "Log", "LogReader", "Query", "StoredReport", "Summary"]

"""The decision log in SQLite: one writer, and any number of readers."""

from bandwatch.history.log.reader import LogReader
from bandwatch.history.log.rows import Hour, Query, StoredReport, Summary
from bandwatch.history.log.writer import Log

__all__ = ["Hour", "Log", "LogReader", "Query", "StoredReport", "Summary"]
